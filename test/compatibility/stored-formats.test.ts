import { cpSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { pendingApprovals } from "../../src/changes/approval/approvals.js";
import { failedAttempts } from "../../src/changes/recovery/retries.js";
import { loadStep, storeStep } from "../../src/changes/step.js";
import { Runtime } from "../../src/server/runtime.js";
import { createRegistry } from "../../src/systems/registry.js";
import { createdTunnels } from "../../src/systems/tunnel/providers/cloudflare/account.js";
import { startedShares } from "../../src/systems/tunnel/providers/zrok/shares.js";
import { SYSTEMS } from "../../src/tools/domains.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { connectOverHttp, serve } from "../support/serve.js";

// The fixtures were written by a release. Never edit them: a new format gets a migration, and fixtures of its own.
const fixture = (name) => join(import.meta.dirname, "fixtures", name);
const VIEWER_TOKEN = "nw_91L4yTBwinHSC46B3OPlDfqkHoEUQkOns4cUk_7y4ig";

function copyOf(name) {
  const instance = newInstance();
  cpSync(fixture(name), instance.dir, { recursive: true });
  return instance;
}

test("a version 1 instance opens whole, with its interrupted change settled and its ended lease undone", async () => {
  const instance = copyOf("instance-v1");
  const agent = await connect(instance);
  const { items } = await agent.call("audit_list");
  expect(items.map(({ tool, status }) => `${tool} ${status}`)).toEqual([
    "lease_expiry applied",
    "remove_service applied",
    "add_service applied",
    "tunnel_route_add pending",
    "tunnel_route_add applied",
    "frp_proxy_disable applied",
    "frp_proxy_add applied",
    "add_service refused",
    "proxy_stop applied",
    "proxy_start applied",
    "add_service applied",
    "add_service applied",
  ]);
  expect((await agent.call("list_services")).items.map(({ host }) => host)).toEqual(["api.test"]);
  expect((await agent.call("frp_proxy_list")).items).toMatchObject([{ name: "web" }, { name: "wiki", enabled: false }]);
  expect((await agent.call("get_request_logs")).items).toMatchObject([
    { host: "api.test", path: "/hello", status: 200 },
  ]);
  expect(await agent.call("drift_list")).toMatchObject({ total: 0, unknown: [] });

  for (const tool of ["tunnel_route_add", "frp_proxy_add"]) {
    const { changeId } = items.findLast((change) => change.tool === tool);
    expect(await instance.cli("undo", changeId)).toMatchObject({ code: 0 });
  }
  expect(instance.read("config.yml")).toBe("tunnel: home\n");
  expect(instance.read("frpc.toml")).not.toContain("web.example.com");
  expect((await instance.cli("audit", "verify")).code).toBe(0);
  const viewer = await connectOverHttp(instance, { ...(await serve(instance)), token: VIEWER_TOKEN });
  expect((await viewer.call("server_info")).readOnly).toBe(true);
});

test("its waiting change still waits, within its day", async () => {
  const instance = copyOf("instance-v1");
  vi.setSystemTime(instance.journal().at(-1).ts);
  onTestFinished(() => vi.useRealTimers());
  const [{ change }] = await pendingApprovals(await new Runtime(instance.dir, {}).instance());
  expect(change.summary).toContain("next.example.com");
});

test("version 1 records of the API systems are read without loss", async () => {
  const files = copyOf("records-v1");
  const instance = await new Runtime(files.dir, {}).instance();
  for (const [folder, store] of Object.entries({
    setbacks: failedAttempts,
    tunnels: createdTunnels,
    "zrok-shares": startedShares,
  })) {
    const [name] = await store.names(instance);
    expect({ version: 1, ...(await store.read(instance, name)) }).toEqual(
      JSON.parse(files.read(`state/${folder}/${name}.json`)),
    );
  }
});

test("a stored step of every kind is read without loss", async () => {
  const steps = readdirSync(fixture(""))
    .filter((name) => name.startsWith("steps-"))
    .flatMap((name) => readFileSync(fixture(name), "utf8").trim().split("\n"))
    .map((line) => JSON.parse(line));
  const registry = createRegistry(SYSTEMS);
  for (const { irreversible: _reason, ...step } of steps)
    expect(storeStep(await loadStep({ registry }, step))).toEqual(step);
  const kinds = (await Promise.all(SYSTEMS.map((system) => system.load()))).flatMap((module) => module.kinds);
  expect(
    kinds.map(({ name }) => name).filter((name) => !steps.some(({ kind }) => kind === name)),
    "Add a step of each",
  ).toEqual([]);
});

test("a file of a newer version is refused by name, and left as it is", async () => {
  const instance = copyOf("instance-v1");
  const newer = instance.read("services.yaml").replace("version: 1", "version: 2");
  instance.write("services.yaml", newer);
  expect((await instance.cli("call", "remove_service", '{"host":"api.test"}')).stdout).toMatch(
    /services.yaml:1: .*upgrade/,
  );
  expect(instance.read("services.yaml")).toBe(newer);
});

test("an instance with an inherited lease, a remembered guard and an archived journal opens whole", async () => {
  const instance = copyOf("instance-with-keeper-v1");
  const [lease] = readdirSync(instance.path("state/leases"));
  instance.clock.advance(
    Math.max(0, Date.parse(JSON.parse(instance.read(`state/leases/${lease}`)).expiresAt) - Date.now()),
  );
  instance.write("netwright.yaml", "");
  const agent = await connect(instance);
  expect((await agent.call("list_services")).items).toMatchObject([{ host: "kept.test" }]);
  expect((await agent.error("remove_service", { host: "kept.test" })).message).toContain("guard");
  expect((await agent.call("audit_list", { tool: "add_service" })).total).toBe(2);
  expect((await instance.cli("audit", "verify")).code).toBe(0);
});

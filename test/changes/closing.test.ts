import { once } from "node:events";
import { mkdirSync, readdirSync, rmSync, utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { isHeld } from "../../src/instance/lock.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { tcpProxy, withFrpc } from "../tools/frp/setup.js";

const [port, other] = [await heldPort(), await heldPort()];
const HOUR = 3_600_000;
const served = (instance) => instance.read("services.yaml").match(/[\w-]+\.test/g) ?? [];
const call = async (instance, tool, args = {}) =>
  JSON.parse((await instance.cli("call", tool, JSON.stringify(args))).stdout);

async function killKeeper(instance) {
  const keepers = [...instance.running].filter(([, args]) => args.includes("keeper"));
  for (const [keeper] of keepers) await Promise.all([once(keeper, "exit"), keeper.kill("SIGKILL")]);
}

const FOLDERS = [
  "identity",
  "journal",
  "revisions",
  "leases",
  "leased",
  "lease-terms",
  "timelines",
  "objects",
  "good-settings",
  "guard",
];

test.each(FOLDERS)(
  "an edited lease ends on time, and no sooner, with the files of state/%s emptied",
  async (folder) => {
    const instance = newInstance({ guard: {} });
    await call(instance, "add_service", { host: "stays.test", port });
    await call(instance, "add_service", { host: "brief.test", port, ttl: "2h" });
    await call(instance, "update_service", { host: "brief.test", port: other });
    await killKeeper(instance);
    for (const file of readdirSync(instance.path("state", folder))) instance.write(`state/${folder}/${file}`, "");
    instance.clock.advance(HOUR);
    expect((await call(instance, "lease_list")).items).toMatchObject([
      { summary: expect.stringContaining("brief.test") },
    ]);
    expect(served(instance)).toEqual(["stays.test", "brief.test"]);
    instance.clock.advance(HOUR);
    await expect.poll(() => served(instance)).toEqual(["stays.test"]);
  },
);

test("a lease ends when its length has passed, though the clock was set back a day", async () => {
  const instance = newInstance();
  const agent = await connect(instance);
  await agent.call("add_service", { host: "brief.test", port, ttl: "3s" });
  const { now } = instance.clock;
  instance.clock.now = () => now.call(instance.clock) - 24 * HOUR;
  await expect.poll(() => served(instance)).toEqual([]);
});

test("a lock from another boot is dead, though the clock is now behind it", async () => {
  const instance = newInstance();
  const lock = instance.path("state", "keeper.lock");
  mkdirSync(lock, { recursive: true });
  instance.write("state/keeper.lock/0therb00t-1-1-abcd", "");
  expect(await isHeld(lock)).toBe(true);
  const ahead = new Date(Date.now() + HOUR);
  utimesSync(`${lock}/0therb00t-1-1-abcd`, ahead, ahead);
  expect(await isHeld(lock)).toBe(false);
});

test("a lease of the first release whose route an edit made permanent ends quietly", async () => {
  const instance = newInstance();
  const { changeId, expiresAt } = await call(instance, "add_service", { host: "kept.test", port, ttl: "1h" });
  await call(instance, "update_service", { host: "kept.test", port: other });
  await killKeeper(instance);
  const { madeAt, objects } = JSON.parse(instance.read(`state/leases/${changeId}.json`));
  instance.write(`state/leases/${changeId}.json`, JSON.stringify({ version: 1, changeId, expiresAt, madeAt, objects }));
  for (const folder of ["timelines", "lease-terms", "leased"])
    rmSync(instance.path("state", folder), { recursive: true });
  instance.clock.advance(2 * HOUR);
  expect((await call(instance, "lease_list")).items).toEqual([]);
  expect(served(instance)).toEqual(["kept.test"]);
  expect((await call(instance, "exposure_map")).findings.filter(({ severity }) => severity === "high")).toEqual([]);
});

test("a write's preview and rules cover a proxy that an editor has put back, since its reload loads that too", async () => {
  const guard = { rules: [{ audience: "internet", ports: [6002], deny: true }] };
  const { instance, agent } = await withFrpc(tcpProxy("shop", port, 6000));
  await agent.call("frp_proxy_add", {
    name: "tmp",
    type: "tcp",
    localPort: port,
    remotePort: 6002,
    ttl: "1h",
    confirm: true,
  });
  const stale = instance.read("frpc.toml");
  instance.clock.advance(HOUR);
  await expect.poll(async () => (await agent.call("lease_list")).total).toBe(0);
  instance.write("frpc.toml", stale);
  const write = { name: "shop", patch: { transport: { useCompression: true } }, dryRun: true };
  const { risks, exposure } = await agent.call("frp_proxy_update", write);
  expect([risks.join(), exposure.opened]).toMatchObject([
    expect.stringContaining(":6002"),
    [{ entry: expect.stringContaining(":6002") }],
  ]);
  instance.configure({ frp: { config: "frpc.toml" }, guard });
  expect((await agent.error("frp_proxy_update", write)).code).toBe("denied");
  await agent.call("frp_proxy_remove", { name: "tmp", confirm: true });
});

test("a lease of which only a damaged record is left is overdue, and no end is made up for it", async () => {
  const instance = newInstance();
  instance.write("state/leases/c3.json", '{"ver');
  const { findings } = await call(instance, "exposure_map");
  expect(findings).toMatchObject([{ code: "lease_overdue", message: expect.stringContaining("state/leases/c3.json") }]);
  expect(findings[0].message + (await instance.cli("status")).stdout).not.toContain("1970");
});

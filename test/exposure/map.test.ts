import { expect, test } from "vitest";
import { followChains } from "../../src/exposure/chains.js";
import { mermaidOf } from "../../src/exposure/mermaid.js";
import { Network } from "../../src/exposure/network.js";
import { daysFromNow } from "../fakes/tailscale.js";
import { wholeNetwork } from "./network.js";

test("the map shows each system, follows the chain to the backend, and ranks the database first", async () => {
  const { instance, agent, route, backend, database, remotePort } = await wholeNetwork();
  const { items, findings, unknown, mermaid } = await agent.call("exposure_map", { mermaid: true });
  expect(unknown).toEqual([]);
  expect([...new Set(items.map(({ system, audience }) => `${system} ${audience}`))]).toEqual([
    "frp internet",
    "tunnel internet",
    "tailscale tailnet",
    "ziti overlay",
    "proxy local",
  ]);
  expect(items[1]).toEqual({
    system: "tunnel",
    audience: "internet",
    entry: "https://shop.example.com/api",
    hops: ["tunnel home", "gateway shop.test"],
    target: `localhost:${backend.port}`,
    protection: "none",
    live: true,
    changeId: route.changeId,
    expiresAt: route.expiresAt,
  });
  expect(items.filter(({ system }) => system !== "tailscale").every(({ changeId }) => changeId)).toBe(true);
  expect(findings).toMatchObject([{ severity: "high", code: "open_database", entry: `tcp://127.0.0.1:${remotePort}` }]);
  expect(mermaid).toContain('|"tunnel home, gateway shop.test"|');

  const targets = async (filter) => (await agent.call("exposure_map", filter)).items.map(({ target }) => target);
  expect(await targets({ port: 5432 })).toEqual([`${database.host}:5432`, "* (*)", "tag:db (tcp:5432)"]);
  expect(await targets({ audience: "overlay" })).toEqual(["tcp://localhost:8081"]);
  expect(await instance.cli("exposure", "--fail-on", "high")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("PostgreSQL"),
  });
  await agent.call("frp_proxy_remove", { name: "db", confirm: true });
  expect((await instance.cli("exposure", "--fail-on", "high")).code).toBe(0);
});

test("dead backends, an allow-all policy, expiry and drift are found, in that order", async () => {
  const { instance, agent, backend, tailscale } = await wholeNetwork();
  await backend.close();
  tailscale.policy = "{}";
  tailscale.devices[0].expires = daysFromNow(3);
  instance.write(
    "services.yaml",
    instance.read("services.yaml").replace("- path: /", "- timeout: 9s\n        path: /"),
  );
  const { findings, findingTotals } = await agent.call("exposure_map");
  expect(findings.map(({ severity, code }) => `${severity} ${code}`)).toEqual([
    "high open_database",
    "medium dead_backend",
    "medium allow_all",
    "medium expiry",
    "low dead_backend",
    "low drift",
  ]);
  expect(findingTotals).toEqual({ high: 1, medium: 3, low: 2 });
});

test("a system that is down is unknown, and fails the CI check", async () => {
  const { instance, agent, tailscale, ziti } = await wholeNetwork();
  await agent.call("frp_proxy_remove", { name: "db", confirm: true });
  await Promise.all([tailscale.close(), ziti.close()]);
  instance.write("config.yml", "ingress: [\n");
  const { items, unknown } = await agent.call("exposure_map");
  expect(unknown.map(({ system }) => system).toSorted()).toEqual(["tailscale", "tunnel", "ziti"]);
  expect(items.map(({ system }) => system)).toEqual(["proxy"]);
  expect(await instance.cli("exposure", "--fail-on", "high")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("Unknown"),
  });
});

test("behind a public route, a new local target is a risky change", async () => {
  const { agent, write, backend, database } = await wholeNetwork();
  const target = `${database.host}:5432`;
  for (const [tool, path] of [
    ["update_service", "/"],
    ["add_service", "/api/db"],
  ]) {
    const { code, message } = await agent.error(tool, { host: "shop.test", path, target });
    expect({ code, message }).toEqual({
      code: "confirmation_required",
      message: expect.stringContaining("https://shop.example.com/api"),
    });
  }
  await agent.call("update_service", { host: "shop.test", timeout: "5s" });
  await agent.call("add_service", { host: "shop.test", path: "/private", port: backend.port });
  await agent.call("add_service", { host: "other.test", port: backend.port });

  await write("add_service", { host: "shop.test", path: "/api/db", target });
  const { findings } = await agent.call("exposure_map");
  expect(findings[1]).toMatchObject({ code: "open_database", entry: "https://shop.example.com/api/db", target });
});

test("drift is what others changed, never what netwright did later or what happens by itself", async () => {
  const { instance, agent, write, tailscale } = await wholeNetwork();
  const hosts = (op, ...names) =>
    write("tailscale_acl_edit", { edits: names.map((name) => ({ op, section: "hosts", name, value: "192.0.2.1" })) });
  await write("tailscale_acl_set", { policy: tailscale.policy.replace("Engineers", "Developers") });
  await hosts("add", "one", "two");
  await hosts("remove", "one");
  await write("tailscale_device_tags_set", { deviceId: "bob-laptop", tags: ["tag:web"] });
  await write("tailscale_device_delete", { deviceId: "bob-laptop" });
  await write("tailscale_device_rename", { deviceId: "web", name: "www" });
  const { enrollment } = await write("ziti_identity_create", { name: "laptop" });
  await instance.cli("ziti", "enroll", enrollment.reference);
  await write("ziti_identity_update", { identity: "laptop", name: "notebook" });
  await instance.cli("proxy", "stop");
  expect(await agent.call("drift_list")).toMatchObject({ items: [], unknown: [] });

  instance.write("frpc.toml", instance.read("frpc.toml").replace("5432", "5433"));
  tailscale.devices.find(({ hostname }) => hostname === "web").name = "other.example.ts.net";
  const { items } = await agent.call("drift_list");
  expect(items.map(({ system }) => system)).toEqual(["frp", "tailscale"]);
  expect(items[0].diff).toContain("+localPort: 5433");
});

const gateway = [
  ["a.test", "/", 1],
  ["a.test", "/api", 2],
  ["a.test", "/api/admin", 3],
  ["*.b.test", "/", 4],
].map(([host, path, port]) => ({
  system: "proxy",
  host,
  path,
  hops: [],
  target: port,
  match: { router: "gateway", by: "host", host, path },
}));

test.each([
  [{ host: "a.test" }, [1, 2, 3]],
  [{ host: "A.test:80", path: "/api" }, [2, 3]],
  [{ host: "a.test", path: "/docs" }, [1]],
  [{ host: "x.b.test" }, [4]],
  [{}, [1, 2, 3, 4]],
  [{ host: "*.example.com" }, ["gateway"]],
])("a way into the gateway with %j reaches %j", (sends, targets) => {
  const outer = {
    system: "frp",
    entry: "tcp://frps:80",
    hops: [],
    target: "gateway",
    endpoint: { host: "127.0.0.1", port: 8080 },
    ...sends,
  };
  const ways = followChains(new Network([outer, ...gateway], [{ router: "gateway", port: 8080 }]));
  expect(ways.filter(({ system }) => system === "frp").map(({ target }) => target)).toEqual(targets);
});

test("a name stays text in Mermaid", () => {
  const chart = mermaidOf([{ audience: "lan", entry: '"]\nclick n0 call x() <b>|', hops: ["服务"], target: "t" }], []);
  expect(chart).toContain('["#34;]#10;click n0 call x() #60;b#62;#124;"]');
  expect(chart).toContain('|"服务"|');
});

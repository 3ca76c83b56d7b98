import { expect, test } from "vitest";
import { newBackend, startConsole } from "./support.js";

test("a person extends and keeps a lease, and a token can only read it", async () => {
  const { pair, connectAgent, withToken } = await startConsole();
  const [person, agent] = [await pair(), await connectAgent()];
  const { changeId, expiresAt } = await agent.call("add_service", {
    host: "a.test",
    port: await newBackend(),
    ttl: "1h",
  });
  expect((await withToken()("leases")).json.items).toMatchObject([{ changeId, expiresAt }]);
  expect((await withToken()("keep-lease", { changeId })).status).toBe(403);
  expect((await person("extend-lease", { changeId, ttl: "soon" })).status).toBe(400);
  expect((await person("extend-lease", { changeId, ttl: "2d" })).json.applied).toBe(true);
  expect((await person("leases")).json.items[0].expiresAt > expiresAt).toBe(true);
  expect((await person("keep-lease", { changeId })).json.applied).toBe(true);
  expect((await person("leases")).json.total).toBe(0);
});

test("a lease shows where it leads now, and the map can be read as it was", async () => {
  const { instance, pair, connectAgent } = await startConsole({ frp: {}, guard: {} });
  instance.write("frpc.toml", 'serverAddr = "127.0.0.1"\n');
  const [person, agent] = [await pair(), await connectAgent()];
  const proxy = { name: "demo", type: "tcp", localPort: 3000, remotePort: 6001 };
  await agent.call("frp_proxy_add", { ...proxy, ttl: "1h", confirm: true });
  const before = new Date(instance.clock.now()).toISOString();
  await agent.call("frp_proxy_update", { name: "demo", patch: { localPort: 3001 }, confirm: true });
  const entry = "tcp://127.0.0.1:6001";
  expect((await person("leases")).json.items[0].open).toMatchObject([{ entry, target: "127.0.0.1:3001" }]);
  expect((await person(`past-map?at=${before}`)).json.items).toMatchObject([{ entry, target: "127.0.0.1:3000" }]);
  expect((await instance.cli("lease", "list")).stdout).toMatch(/(59m|1h).* tcp:\S+6001 -> 127.0.0.1:3001/);
  expect((await person("past-map?at=noon")).status).toBe(400);
});

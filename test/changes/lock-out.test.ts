import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { connectOverHttp, serve } from "../support/serve.js";
import { tcpProxy } from "../tools/frp/setup.js";

const FRPC = `serverAddr = "127.0.0.1"\n${tcpProxy("ssh", 2200, 6022)}${tcpProxy("web", 3000, 6080)}`;
const MOVE = { name: "ssh", patch: { remotePort: 6023 }, confirm: true };
const over = (clientPort, peer = "127.0.0.1") => `${peer} ${clientPort} 127.0.0.1 2200`;

function start(guard, sshConnection = over(50_000)) {
  const instance = newInstance({ frp: { config: "frpc.toml" }, guard }, { SSH_CONNECTION: sshConnection });
  instance.write("frpc.toml", FRPC);
  return instance;
}

test("a change to the proxy that carries this SSH session says so, and no other does", async () => {
  const risksOf = async (agent, tool, args) => ((await agent.call(tool, { ...args, dryRun: true })).risks ?? []).join();
  const agent = await connect(start({}));
  expect(await risksOf(agent, "frp_proxy_update", MOVE)).toContain("This SSH connection may run through");
  expect(await risksOf(agent, "frp_proxy_disable", { name: "ssh" })).toContain("This SSH connection");
  for (const patch of [{ healthCheck: { type: "http", path: "/" } }, { transport: { proxyProtocolVersion: "v1" } }])
    expect(await risksOf(agent, "frp_proxy_update", { name: "ssh", patch })).toContain("This SSH connection");
  expect(await risksOf(agent, "frp_proxy_disable", { name: "web" })).not.toContain("SSH connection");
  expect((await agent.call("frp_proxy_update", MOVE)).expiresAt).toBeUndefined();
  const direct = await connect(start({}, over(50_000, "192.0.2.7")));
  expect(await risksOf(direct, "frp_proxy_update", MOVE)).not.toContain("SSH connection");
});

test("under revertUnlessKept it comes back by itself, however long its own ttl", async () => {
  const instance = start({ revertUnlessKept: "5m" });
  const { warnings } = await (await connect(instance)).call("frp_proxy_update", { ...MOVE, ttl: "30d" });
  expect(warnings.join()).toContain("undoes itself after 5m");
  instance.clock.advance(300_000);
  await expect.poll(() => instance.read("frpc.toml")).toBe(FRPC);
});

test("only a new connection or a person can keep it", async () => {
  const instance = start({ revertUnlessKept: "5m" });
  const agent = await connect(instance);
  instance.env = { ...instance.env, SSH_CONNECTION: over(50_001) };
  const earlier = await connect(instance);
  const { changeId } = await agent.call("frp_proxy_update", MOVE);
  const keep = { changeId, keep: true, confirm: true };
  for (const old of [agent, earlier]) expect((await old.error("lease_update", keep)).code).toBe("denied");
  expect((await agent.error("lease_update", { changeId, ttl: "1d", confirm: true })).code).toBe("denied");
  instance.clock.advance(1000);
  instance.env = { ...instance.env, SSH_CONNECTION: over(50_000) };
  expect((await (await connect(instance)).error("lease_update", keep)).code).toBe("denied");
  expect((await instance.cli("lease", "keep", changeId, "--dry-run")).code).toBe(0);
  instance.env = { ...instance.env, SSH_CONNECTION: over(50_002) };
  expect(await (await connect(instance)).call("lease_update", keep)).toMatchObject({ applied: true });
  expect((await agent.call("lease_list")).total).toBe(0);
});

test("the same holds for the proxy that carries an HTTP session", async () => {
  const instance = start({ revertUnlessKept: "5m" });
  const server = await serve(instance);
  instance.write("frpc.toml", FRPC + tcpProxy("mcp", Number(new URL(server.url).port), 6742));
  const agent = await connectOverHttp(instance, server);
  const { changeId, expiresAt } = await agent.call("frp_proxy_disable", { name: "mcp", confirm: true });
  expect(expiresAt).toBeDefined();
  expect((await agent.error("lease_update", { changeId, keep: true, confirm: true })).code).toBe("denied");
});

test("extending or keeping a risky change waits for a person, and shortening it does not", async () => {
  const instance = start({ approval: "human" }, "");
  const agent = await connect(instance);
  const { changeId } = await agent.error("frp_proxy_add", {
    name: "db",
    type: "tcp",
    localPort: 5432,
    remotePort: 6543,
    ttl: "1h",
    confirm: true,
  });
  await instance.cli("approve", changeId);
  expect((await agent.error("lease_update", { changeId, keep: true })).code).toBe("confirmation_required");
  expect(await agent.call("lease_update", { changeId, ttl: "10m" })).toMatchObject({ applied: true });
  const waiting = await agent.error("lease_update", { changeId, ttl: "2d", confirm: true });
  expect(waiting.code).toBe("approval_pending");
  expect(await instance.cli("approve", waiting.changeId)).toMatchObject({ code: 0 });
  expect((await agent.call("lease_list")).items).toMatchObject([{ changeId, expiresAt: waiting.expiresAt }]);
});

test("a restart that cuts every connection reverts unless kept, though another proxy was changed", async () => {
  const frp = { config: "frpc.toml", cutConnections: true, restart: ["true"] };
  const instance = newInstance({ frp, guard: { revertUnlessKept: "5m" } }, { SSH_CONNECTION: over(50_000) });
  instance.write("frpc.toml", FRPC);
  const agent = await connect(instance);
  const { warnings } = await agent.call("frp_proxy_disable", { name: "web", dryRun: true });
  expect(warnings.join()).toContain("undoes itself after 5m");
});

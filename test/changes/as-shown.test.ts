import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { expect, test } from "vitest";
import { differenceBetween } from "../../src/changes/approval/previews.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { connectOverHttp, serve } from "../support/serve.js";
import { tcpProxy, withFiles } from "../tools/frp/setup.js";

const port = await heldPort();
const FRPC = 'serverAddr = "127.0.0.1"\n';
const withProxy = (remotePort) => FRPC + tcpProxy("a", port, remotePort);
const removal = { name: "a" };

test.each([{ dryRun: true }, {}])("after a preview by %j, confirm applies only that diff", async (preview) => {
  const { instance, agent } = await withFiles({ "frpc.toml": withProxy(6000) });
  await agent.attempt("frp_proxy_remove", { ...removal, ...preview });
  instance.write("frpc.toml", withProxy(6001));
  const confirmed = { ...removal, confirm: true, ttl: "1h" };
  expect(await agent.error("frp_proxy_remove", confirmed)).toMatchObject({
    code: "conflict",
    diff: expect.stringContaining("-remotePort: 6001"),
  });
  expect(instance.read("frpc.toml")).toBe(withProxy(6001));
  expect((await agent.call("frp_proxy_remove", { ...removal, confirm: true })).applied).toBe(true);

  instance.write("frpc.toml", withProxy(6002));
  expect((await agent.call("frp_proxy_remove", { ...removal, confirm: true })).applied).toBe(true);
});

test("the same diff with a new risk is a conflict too", async () => {
  const { instance, agent } = await withFiles({ "frpc.toml": FRPC });
  const changes = [{ tool: "add_service", args: { host: "api.test", port } }];
  const { diff } = await agent.call("change_batch", { changes, dryRun: true });
  const published =
    'name = "web"\ntype = "http"\nlocalPort = 8080\ncustomDomains = ["a.example.com"]\nhostHeaderRewrite = "api.test"';
  instance.write("frpc.toml", `${FRPC}[[proxies]]\n${published}\n`);
  expect(await agent.error("change_batch", { changes, confirm: true })).toMatchObject({
    code: "conflict",
    message: expect.stringContaining("a.example.com"),
    diff,
  });
});

test("over HTTP a preview binds its own session, or without sessions its token", async () => {
  const instance = newInstance({ frp: { config: "frpc.toml" } });
  const server = await serve(instance);
  const stateless = new Client({ name: "new", version: "1" }, { versionNegotiation: { mode: { pin: "2026-07-28" } } });
  const requestInit = { headers: { authorization: `Bearer ${server.token}` } };
  await stateless.connect(new StreamableHTTPClientTransport(new URL(`${server.url}/mcp`), { requestInit }));
  instance.beforeRemoval(() => stateless.close());
  const ask = async (args) =>
    JSON.parse(
      (await stateless.callTool({ name: "frp_proxy_remove", arguments: { ...removal, ...args } })).content[0].text,
    );
  const [first, second] = [await connectOverHttp(instance, server), await connectOverHttp(instance, server)];

  instance.write("frpc.toml", withProxy(6000));
  await first.error("frp_proxy_remove", removal);
  await ask({ dryRun: true });
  instance.write("frpc.toml", withProxy(6001));
  await second.call("frp_proxy_remove", { ...removal, dryRun: true });
  expect((await first.error("frp_proxy_remove", { ...removal, confirm: true })).code).toBe("conflict");
  expect((await ask({ confirm: true })).error.code).toBe("conflict");
  expect((await second.call("frp_proxy_remove", { ...removal, confirm: true })).applied).toBe(true);
});

test("an expiry worked out a moment later is no difference, but one that someone else set is", () => {
  const shown = (was, wanted) => ({
    diff: `-expiresAt: 2027-01-0${was}T00:00:00Z\n+expiresAt: 2027-02-01T00:00:0${wanted}.000Z`,
  });
  expect(differenceBetween({ ...shown(1, 1), risks: ["It is public."] }, shown(1, 2))).toBeUndefined();
  expect(differenceBetween(shown(1, 1), shown(2, 1))).toContain("diff");
});

test("an approval is a conflict once its tunnel has another file, but not when another tunnel has", async () => {
  const settings = (home, other) => ({
    guard: { approval: "human" },
    tunnels: { home: { provider: "cloudflared", config: home }, other: { provider: "cloudflared", config: other } },
  });
  const instance = newInstance(settings("a.yml", "b.yml"));
  const empty = "tunnel: t\ningress:\n  - service: http_status:404\n";
  for (const file of ["a.yml", "b.yml", "c.yml"]) instance.write(file, empty);
  const agent = await connect(instance);
  const route = { tunnel: "home", hostname: "a.example.com", service: `http://localhost:${port}`, confirm: true };
  const stale = await agent.error("tunnel_route_add", route);
  instance.configure(settings("c.yml", "b.yml"));
  const fresh = await agent.error("tunnel_route_add", route);
  expect((await instance.cli("approve", stale.changeId)).stderr).toContain(
    '"tunnels.home" in netwright.yaml was edited',
  );
  expect((await agent.call("audit_get", { changeId: stale.changeId })).error.code).toBe("conflict");
  expect([instance.read("a.yml"), instance.read("c.yml")]).toEqual([empty, empty]);

  instance.configure(settings("c.yml", "a.yml"));
  expect((await instance.cli("approve", fresh.changeId)).code).toBe(0);
  expect(instance.read("c.yml")).toContain("a.example.com");
});

test("an approval is a conflict when its result would now be invalid", async () => {
  const { instance, agent } = await withFiles({ "frpc.toml": FRPC }, { guard: { approval: "human" } });
  const proxy = { name: "b", type: "tcp", localPort: port, remotePort: 6000, confirm: true };
  const { changeId } = await agent.error("frp_proxy_add", proxy);
  instance.write("frpc.toml", withProxy(6000));
  expect((await instance.cli("approve", changeId)).stderr).toMatch(/can no longer be made.*6000/);
  expect((await agent.call("audit_get", { changeId })).error.code).toBe("conflict");
  expect(instance.read("frpc.toml")).toBe(withProxy(6000));
});

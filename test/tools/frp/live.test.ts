import { expect, test } from "vitest";
import { FRP_TOKEN, standInBinary, startFrp } from "../../fakes/frp.js";
import { connect } from "../../support/agent.js";
import { freePort } from "../../support/network.js";
import { httpProxy } from "./contract-support.js";
import { echoServer, openLine, tcpProxy, withFrpc } from "./setup.js";
import { writesContract } from "./writes-contract.js";

const confirm = true;

writesContract(startFrp);

test("an import reloads once, and checks its first entry as well as its last", async () => {
  const { agent, frpc } = await withFrpc();
  const echo = await echoServer();
  const reloads = () => frpc.requests.filter(({ path }) => path === "/api/reload").length;
  const importing = (firstPort: number) => ({
    text: tcpProxy("a", echo, firstPort) + tcpProxy("b", echo, 0) + tcpProxy("c", echo, 0),
    confirm,
  });
  expect((await agent.error("frp_proxy_import", importing(echo))).message).toMatch(/"a" did not start.*rolled back/);
  expect([reloads(), (await agent.call("frp_status")).total]).toEqual([2, 0]);
  const { changeId, live } = await agent.call("frp_proxy_import", importing(0));
  expect([live, reloads(), (await agent.call("frp_status")).counts]).toEqual([true, 3, { running: 3 }]);
  await agent.call("change_undo", { changeId, confirm });
  expect([reloads(), (await agent.call("frp_status")).total]).toEqual([4, 0]);
});

test("disabling works on a release without the enabled key, and enabling gives the bytes back", async () => {
  const [echo, remotePort] = [await echoServer(), await freePort()];
  const rest = `user = "ann"\n\n# for the office${tcpProxy("echo", echo, remotePort)}${tcpProxy("other", echo, 0)}`;
  const { agent, instance } = await withFrpc(rest, { fake: { old: true } });
  const before = instance.read("frpc.toml");

  expect(await agent.call("frp_proxy_disable", { name: "echo" })).toMatchObject({ live: true });
  await expect(openLine(remotePort)).rejects.toThrow("ECONNREFUSED");
  const later = await connect(instance);
  expect(await later.call("frp_proxy_get", { name: "echo" })).toMatchObject({ enabled: false, remotePort });

  expect(await later.call("frp_proxy_enable", { name: "echo", confirm })).toMatchObject({ live: true });
  expect(instance.read("frpc.toml")).toBe(before);
  expect(await (await openLine(remotePort))("again")).toBe("again");
});

test("a candidate that frpc verify refuses is never written or loaded", async () => {
  const { agent, instance, frpc } = await withFrpc();
  instance.write("bin/frpc", standInBinary(), 0o755);
  const before = instance.read("frpc.toml");
  const error = await agent.error("frp_proxy_add", {
    name: "refused-by-verify",
    type: "tcp",
    localPort: await echoServer(),
    confirm,
  });
  expect(error).toMatchObject({ code: "invalid_input", message: expect.stringContaining("cannot load frpc.toml") });
  expect([instance.read("frpc.toml"), frpc.requests]).toEqual([before, []]);
  expect(instance.filesContaining(FRP_TOKEN)).toEqual(["frpc.toml"]);
});

test("a release that does not report its keys is held to its addresses and to the text of its file", async () => {
  const echo = await echoServer();
  const { agent, instance, frpc } = await withFrpc(`user = "ann"\n${httpProxy("web", echo)}`, { fake: { old: true } });
  const update = (patch: object) => agent.call("frp_proxy_update", { name: "web", patch, confirm });
  expect((await update({ httpPassword: "a-password" })).live).toBe(true);
  instance.write(
    "frpc.toml",
    instance.read("frpc.toml").replace(`localPort = ${echo}`, `localPort = ${await echoServer()}`),
  );
  expect((await agent.call("frp_status")).items).toMatchObject([
    { name: "web", drift: expect.stringContaining("localPort") },
  ]);

  instance.write("copy.toml", instance.read("frpc.toml"));
  await frpc.run(instance.path("copy.toml"));
  const { live, warnings } = await update({ httpPassword: "another-password" });
  expect([live, warnings.join()]).toEqual([false, expect.stringContaining("another file")]);
});

test("what an old release lacks is said with its version", async () => {
  const { agent, instance, frpc } = await withFrpc("", { fake: { old: true } });
  instance.write("bin/frpc", standInBinary("0.54.0"), 0o755);
  const proxy = { name: "a", type: "tcp", localPort: await echoServer(), annotations: { a: "b" }, confirm };
  expect((await agent.error("frp_proxy_add", proxy)).message).toContain('"annotations" needs frp 0.55.0');
  await frpc.stop();
  expect((await agent.call("frp_status")).warnings[0]).toContain(
    "frpc 0.54.0 opens its admin API only after it has logged in",
  );
});

test("a restart that fails leaves the proxy closed, and says that its connections were not cut", async () => {
  const rest = tcpProxy("echo", await echoServer(), 0);
  const { agent } = await withFrpc(rest, { frp: { cutConnections: true, restart: ["false"] } });
  const { live, warnings } = await agent.call("frp_proxy_remove", { name: "echo", confirm });
  expect([live, warnings.join()]).toEqual([false, expect.stringContaining("were not cut")]);
  expect((await agent.call("frp_status")).total).toBe(0);
});

test("the log can come from a command, and without an admin API the map says that it is not verified", async () => {
  const log = ["echo", "[W] [client/service.go] connect to server error: i/o deadline reached"];
  const { agent, instance } = await withFrpc(tcpProxy("a", await echoServer(), 0), {
    frp: { log },
    fake: { loggedIn: false },
  });
  expect((await agent.call("frp_status")).warnings).toEqual([
    expect.stringContaining("Its log says: i/o deadline reached"),
  ]);
  instance.write("frpc.toml", instance.read("frpc.toml").replace(/webServer.*\n/g, ""));
  const { items, findings } = await agent.call("exposure_map");
  expect([items[0].live, findings]).toMatchObject([
    undefined,
    [{ code: "not_in_effect", message: expect.stringContaining("not verified") }],
  ]);
});

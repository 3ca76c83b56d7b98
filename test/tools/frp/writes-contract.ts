import { createSocket } from "node:dgram";
import { once } from "node:events";
import { get } from "node:http";
import { connect as dial } from "node:net";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { ADMIN_PASSWORD, FRP_TOKEN, standInBinary } from "../../fakes/frp.js";
import { freePort, listen } from "../../support/network.js";
import { running, type StartFrp } from "./contract-support.js";
import { echoServer, openLine, tcpProxy } from "./setup.js";

const confirm = true;

async function udpSocket() {
  const socket = createSocket("udp4");
  await once(socket.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => void socket.close());
  return socket;
}

/** frpc tells frps that a proxy is closed, and waits for no answer. */
const closes = (port: number) =>
  expect
    .poll(() =>
      openLine(port).then(
        () => "open",
        (error) => error.code,
      ),
    )
    .toBe("ECONNREFUSED");

/** Writes reach a running frpc, or are rolled back. It holds for the fake and for the real programs. */
export function writesContract(start: StartFrp) {
  test("bytes pass through a new tcp proxy, and its undo closes the port", async () => {
    const { agent, instance } = await running(start);
    const before = instance.read("frpc.toml");
    const proxy = { name: "echo", type: "tcp", localPort: await echoServer(), remotePort: await freePort() };

    expect(await agent.error("frp_proxy_add", proxy)).toMatchObject({ code: "confirmation_required" });
    const added = await agent.call("frp_proxy_add", { ...proxy, confirm });
    expect(added).toMatchObject({ applied: true, live: true });
    expect(await (await openLine(proxy.remotePort))("hello")).toBe("hello");
    expect(await agent.call("frp_proxy_add", { ...proxy, localIP: "127.0.0.1" })).toMatchObject({ applied: false });

    await agent.call("change_undo", { changeId: added.changeId, confirm });
    await closes(proxy.remotePort);
    expect(instance.read("frpc.toml")).toBe(before);
  });

  test("bytes pass through a new udp proxy on a port that frps chose", async () => {
    const { agent } = await running(start);
    const [backend, client] = [await udpSocket(), await udpSocket()];
    backend.on("message", (message, from) => backend.send(message, from.port, "127.0.0.1"));
    const { warnings } = await agent.call("frp_proxy_add", {
      name: "dns",
      type: "udp",
      localPort: backend.address().port,
      remotePort: 0,
      confirm,
    });
    client.send("query", Number(/:(\d+)\.$/.exec(warnings[0])[1]), "127.0.0.1");
    expect(String((await once(client, "message"))[0])).toBe("query");
  });

  test("a request passes through a new http proxy", async () => {
    const { agent, frpc } = await running(start);
    const backend = await listen((request, response) => response.end(request.headers.host));
    onTestFinished(backend.close);
    const route = { customDomains: ["app.example.com"], hostHeaderRewrite: "inner.test" };
    await agent.call("frp_proxy_add", { name: "web", type: "http", localPort: backend.port, ...route, confirm });
    const [response] = await once(get(frpc.frps.vhost.url, { headers: { host: "app.example.com" } }), "response");
    expect(await text(response)).toBe("inner.test");
  });

  test("a visitor reaches an stcp proxy by the reference of its generated key, which is never shown", async () => {
    const { agent, instance } = await running(start);
    const proxy = { name: "private", type: "stcp", localPort: await echoServer(), confirm };
    const { secretKeyReference: secretKey } = await agent.call("frp_proxy_add", proxy);
    expect(await agent.call("frp_proxy_add", proxy)).toMatchObject({ applied: false });
    const bindPort = await freePort();
    const visitor = await agent.call("frp_proxy_add", {
      name: "door",
      type: "stcp",
      serverName: "private",
      bindPort,
      secretKey,
    });
    expect(visitor.live).toBe(true);
    expect(await (await openLine(bindPort))("knock")).toBe("knock");

    const key = instance.read(secretKey.slice("file:".length));
    expect(instance.read("frpc.toml")).toContain(key);
    expect(agent.seen + instance.read("state/audit.jsonl")).not.toContain(key);
  });

  test("a visitor on another program's port is refused", async () => {
    const { agent } = await running(start);
    const visitor = {
      name: "door",
      type: "stcp",
      serverName: "x",
      secretKey: "long-enough",
      bindPort: await echoServer(),
    };
    expect(await agent.error("frp_proxy_add", visitor)).toMatchObject({
      code: "conflict",
      message: expect.stringContaining("Another program"),
    });
  });

  test("a taken remote port is rolled back byte for byte, and open connections survive", async () => {
    const [echo, remotePort, taken] = [await echoServer(), await freePort(), await echoServer()];
    const { agent, instance } = await running(start, `${tcpProxy("kept", echo, remotePort)}\r\n# no final line break`);
    const before = instance.read("frpc.toml");
    const line = await openLine(remotePort);

    const error = await agent.error("frp_proxy_add", {
      name: "late",
      type: "tcp",
      localPort: echo,
      remotePort: taken,
      confirm,
    });
    expect(error).toMatchObject({
      code: "upstream_error",
      message: expect.stringMatching(/port unavailable.*rolled back/),
    });
    expect(instance.read("frpc.toml")).toBe(before);
    expect(await line("still here")).toBe("still here");
    expect((await agent.call("frp_status")).items).toMatchObject([{ name: "kept", status: "running" }]);

    await agent.error("frp_proxy_update", { name: "kept", patch: { remotePort: taken }, confirm });
    expect(instance.read("frpc.toml")).toBe(before);
    expect(await (await openLine(remotePort))("back")).toBe("back");
  });

  test("a proxy whose health check never passes is rolled back with that reason", async () => {
    const { agent } = await running(start, "", { frp: { wait: "300ms" } });
    const proxy = {
      name: "sick",
      type: "tcp",
      localPort: await freePort(),
      remotePort: 0,
      healthCheck: { type: "tcp" },
    };
    expect((await agent.error("frp_proxy_add", { ...proxy, confirm })).message).toContain("health check does not pass");
    expect((await agent.call("frp_proxy_list")).total).toBe(0);
  });

  test("a health check that would close a working proxy is rolled back", async () => {
    const port = await freePort();
    const { agent, instance } = await running(start, tcpProxy("well", await echoServer(), port), {
      frp: { wait: "3s" },
    });
    const before = instance.read("frpc.toml");
    const patch = { localPort: await freePort(), healthCheck: { type: "tcp" } };
    const { message } = await agent.error("frp_proxy_update", { name: "well", patch, confirm });
    expect(message).toContain("health check does not pass");
    expect(instance.read("frpc.toml")).toBe(before);
    await expect.poll(async () => (await agent.call("frp_status")).items[0].status).toBe("running");
  });

  test("one refused entry takes back a whole import", async () => {
    const { agent, instance } = await running(start);
    const before = instance.read("frpc.toml");
    const [echo, first] = [await echoServer(), await freePort()];
    const error = await agent.error("frp_proxy_import", {
      text: tcpProxy("a", echo, first) + tcpProxy("b", echo, echo),
      confirm,
    });
    expect(error.message).toContain("rolled back");
    expect(instance.read("frpc.toml")).toBe(before);
    await closes(first);
  });

  test("two proxies that claim one name are a fault, which blocks no other write", async () => {
    const echo = await echoServer();
    const site = (name: string) =>
      `\n[[proxies]]\nname = "${name}"\ntype = "http"\nlocalPort = ${echo}\ncustomDomains = ["a.example.com"]\n`;
    const { agent } = await running(start, site("one") + site("two"));
    expect((await agent.call("frp_validate")).errors).toEqual([expect.stringContaining("is taken")]);
    expect((await agent.call("frp_proxy_add", { name: "b", type: "tcp", localPort: echo, confirm })).live).toBe(true);
    expect((await agent.call("frp_proxy_remove", { name: "two", confirm })).live).toBe(true);
    expect((await agent.call("frp_validate")).valid).toBe(true);
  });

  test("disabling stays in the file when the binary knows the enabled key", async () => {
    const { agent, instance } = await running(start, tcpProxy("echo", await echoServer(), 0));
    instance.write("bin/frpc", standInBinary("0.66.0"), 0o755);
    const before = instance.read("frpc.toml");
    await agent.call("frp_proxy_disable", { name: "echo" });
    expect(instance.read("frpc.toml")).toBe(`${before}enabled = false\n`);
    await agent.call("frp_proxy_enable", { name: "echo", confirm });
    expect(instance.read("frpc.toml")).toBe(before);
  });

  test("a new proxy joins the start list, so that it runs", async () => {
    const echo = await echoServer();
    const { agent, instance } = await running(
      start,
      `start = ["a"]\n${tcpProxy("a", echo, 0)}${tcpProxy("b", echo, 0)}`,
    );
    const before = instance.read("frpc.toml");
    expect((await agent.call("frp_proxy_list", { enabled: false })).items).toMatchObject([{ name: "b" }]);
    const { changeId, live } = await agent.call("frp_proxy_add", { name: "c", type: "tcp", localPort: echo, confirm });
    expect([live, instance.read("frpc.toml")]).toEqual([true, expect.stringContaining('start = ["a", "c"]')]);
    await agent.call("change_undo", { changeId, confirm });
    expect(instance.read("frpc.toml")).toBe(before);

    await agent.call("frp_proxy_remove", { name: "a", confirm });
    expect((await agent.call("frp_status")).items).toMatchObject([{ name: "b", status: "disabled" }]);
  });

  test("a change is stored, and says why it is not live, when frpc is stopped or not logged in", async () => {
    const { agent, frpc } = await running(start, "", { loggedIn: false });
    const proxy = { type: "tcp", localPort: await echoServer(), confirm };
    expect(await agent.call("frp_proxy_add", { name: "a", ...proxy })).toMatchObject({
      live: false,
      warnings: [expect.stringContaining("not logged in")],
    });
    await frpc.admin.close();
    expect(await agent.call("frp_proxy_add", { name: "b", ...proxy })).toMatchObject({
      live: false,
      warnings: [expect.stringContaining("when frpc starts")],
    });
    expect(await agent.call("frp_status")).toMatchObject({ running: false, counts: { unknown: 2 } });
  });

  test("an frpc that runs another file is noticed", async () => {
    const echo = await echoServer();
    const { agent, instance, frpc } = await running(start, tcpProxy("a", echo, 0));
    instance.write("other.toml", instance.read("frpc.toml"));
    await frpc.run(instance.path("other.toml"));
    await frpc.settled();
    const error = await agent.error("frp_proxy_add", { name: "b", type: "tcp", localPort: echo, confirm });
    expect(error.hint).toContain("another file");
  });

  test("a fault that was in the file blocks neither an unrelated write nor its repair", async () => {
    const echo = await echoServer();
    const { agent, instance } = await running(start);
    instance.write("bin/frpc", standInBinary("0.70.1", "colour"), 0o755);
    instance.write("frpc.toml", instance.read("frpc.toml") + tcpProxy("odd", echo, 0, 'colour = "red"\n'));

    expect((await agent.call("frp_proxy_list")).items[0].fault).toContain('Unknown key "colour"');
    const added = await agent.call("frp_proxy_add", { name: "b", type: "tcp", localPort: echo, confirm });
    expect(added).toMatchObject({ applied: true, live: false });
    expect(added.warnings.join(" ")).toContain('unknown field "colour"');
    expect(await agent.call("frp_proxy_update", { name: "odd", patch: { colour: null } })).toMatchObject({
      live: true,
    });
    expect((await agent.call("frp_status")).counts).toEqual({ running: 2 });
  });

  test("status joins the file, frpc and the dashboard, also as a resource", async () => {
    const [echo, remotePort] = [await echoServer(), await freePort()];
    const { agent, instance, frpc } = await running(
      start,
      `user = "ann"\n${tcpProxy("echo", echo, remotePort)}${tcpProxy("gone", echo, echo)}`,
    );
    const { user, password, dashboard } = frpc.frps;
    instance.configure({ frp: { dashboard: { url: dashboard.url, user, password } } });
    instance.write("frpc.toml", instance.read("frpc.toml").replace('"gone"', '"new"'));
    // frps adds a connection's bytes when it ends.
    await once(
      dial(remotePort, "127.0.0.1")
        .on("data", function () {
          this.end();
        })
        .on("connect", function () {
          this.write("12345");
        }),
      "close",
    );
    await expect.poll(async () => (await agent.call("frp_status")).items[0].bytesInToday).toBe(5);
    await (
      await openLine(remotePort)
    )("open");

    const status = await agent.call("frp_status");
    expect(status).toMatchObject({ running: true, server: { version: "0.70.1", curConns: 1 } });
    expect(status.items).toMatchObject([
      { name: "echo", status: "running", server: "online", remoteAddr: `127.0.0.1:${remotePort}`, bytesInToday: 5 },
      { name: "new", status: "not loaded" },
      { name: "gone", status: "start error", error: "port unavailable", drift: "it is no longer in the file" },
    ]);
    const { contents } = await agent.client.readResource({ uri: "netwright://frp/status" });
    expect(JSON.parse(contents[0].text).items).toEqual(status.items);
    for (const secret of [password, ADMIN_PASSWORD, FRP_TOKEN]) expect(agent.seen).not.toContain(secret);
  });

  test("frpc's own admin port is never published", async () => {
    const { agent, frpc } = await running(start);
    const error = await agent.error("frp_proxy_add", {
      name: "admin",
      type: "tcp",
      localPort: frpc.admin.port,
      confirm,
    });
    expect(error).toMatchObject({ code: "denied", message: expect.stringContaining("frpc's admin API") });
  });
}

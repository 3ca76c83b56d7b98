import { createSocket } from "node:dgram";
import { once } from "node:events";
import { renameSync } from "node:fs";
import { connect as dial } from "node:net";
import { connect as dialTls, createServer as createTlsServer } from "node:tls";
import { describe, expect, onTestFinished, test } from "vitest";
import { Holder } from "../fakes/ziti-pki.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { httpProxy, page, running, webServer } from "../tools/frp/contract-support.js";
import { echoServer, openLine, tcpProxy } from "../tools/frp/setup.js";
import { realFrp, startFrp } from "./support/frp.js";
import { startServer } from "./support/process.js";

async function udpSocket() {
  const socket = createSocket("udp4");
  await once(socket.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => void socket.close());
  return socket;
}

/** Sends until an answer comes, since a datagram is lost while frp is still setting up its way. */
async function askUdp(port: number) {
  const socket = await udpSocket();
  const timer = setInterval(() => socket.send("datagram", port, "127.0.0.1"), 100);
  return String((await once(socket, "message").finally(() => clearInterval(timer)))[0]);
}

async function answerOn(socket, text: string) {
  onTestFinished(() => void socket.destroy());
  socket.on("error", () => undefined).write(text);
  return String((await once(socket, "data"))[0]);
}

async function launch(instance, program: string, args: string[], ready: number | RegExp) {
  const server = await startServer(program, args, { cwd: instance.dir, ready });
  instance.beforeRemoval(server.stop);
  return server;
}

describe.skipIf(!realFrp)("what the fake cannot show", () => {
  test("a plugin in a legacy INI file is served as the file says", async () => {
    const { instance, agent, frpc } = await running(startFrp);
    const { serverPort, auth, webServer: admin } = frpc.settings;
    const common = `server_addr = 127.0.0.1\nserver_port = ${serverPort}\ntoken = ${auth.token}\nadmin_port = ${admin.port}`;
    const files = `type = tcp\nremote_port = ${await freePort()}\nplugin = static_file\nplugin_local_path = ${instance.path("www")}`;
    instance.write("frpc.ini", `[common]\n${common}\n\n[files]\n${files}\n`);
    instance.configure({ frp: { config: "frpc.ini" } });
    await frpc.run(instance.path("frpc.ini"));
    await expect
      .poll(() => agent.call("exposure_map"))
      .toMatchObject({ items: [{ target: `static_file ${instance.path("www")}`, live: true }], findings: [] });
  });

  test("bytes pass through all eight proxy types and all three visitors", async () => {
    const { agent, frpc, write, trace } = await running(startFrp, 'user = "ann"\n');
    const [echo, udpEcho, site] = [await echoServer(), await udpSocket(), await Holder.create("tls.example.com")];
    udpEcho.on("message", (message, from) => udpEcho.send(message, from.port, "127.0.0.1"));
    const tlsEcho = createTlsServer({ cert: site.cert, key: site.key }, (socket) =>
      socket.on("error", () => undefined).pipe(socket),
    );
    await once(tlsEcho.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void tlsEcho.close());
    const add = async (type: string, localPort: number, keys: object) => {
      const added = await write("frp_proxy_add", { name: type, type, localPort, ...keys });
      expect(added.live, type).toBe(true);
      return added;
    };

    const [tcpPort, udpPort] = [await freePort(), await freePort()];
    await add("tcp", echo, { remotePort: tcpPort, transport: { useEncryption: true, bandwidthLimit: "1MB" } });
    expect(await (await openLine(tcpPort))("tcp")).toBe("tcp");
    await add("udp", udpEcho.address().port, { remotePort: udpPort });
    expect(await askUdp(udpPort)).toBe("datagram");
    const healthCheck = { type: "http", path: "/", httpHeaders: [{ name: "X-From", value: "frp" }] };
    await add("http", await webServer("http"), {
      customDomains: ["app.example.com"],
      healthCheck,
      annotations: { a: "b" },
    });
    expect(await page(frpc)).toBe("http");
    await add("https", tlsEcho.address().port, { customDomains: ["tls.example.com"] });
    const { port } = frpc.frps.vhostHttps;
    const secure = dialTls({ host: "127.0.0.1", port, servername: "tls.example.com", ca: site.cert });
    expect([await answerOn(secure, "https"), (await trace(`https://tls.example.com:${port}`)).ok]).toEqual([
      "https",
      true,
    ]);
    await add("tcpmux", echo, { customDomains: ["mux.example.com"], multiplexer: "httpconnect" });
    const mux = dial(frpc.frps.tcpmux.port, "127.0.0.1");
    // frps sends its answer in several parts.
    let head = await answerOn(mux, "CONNECT mux.example.com:80 HTTP/1.1\r\nHost: mux.example.com\r\n\r\n");
    while (!head.endsWith("\r\n\r\n")) head += (await once(mux, "data"))[0];
    expect(head).toContain("200");
    expect(await answerOn(mux, "tcpmux")).toBe("tcpmux");

    for (const type of ["stcp", "sudp", "xtcp"]) {
      // Otherwise xtcp would also try this machine's other addresses.
      const own = type === "xtcp" ? { natTraversal: { disableAssistedAddrs: true } } : {};
      const { secretKeyReference: secretKey } = await add(type, type === "sudp" ? udpEcho.address().port : echo, own);
      const bindPort = await freePort();
      const visitor = { name: `to-${type}`, type, serverName: type, secretKey, bindPort, ...own };
      expect((await write("frp_proxy_add", visitor)).live, type).toBe(true);
      expect(type === "sudp" ? await askUdp(bindPort) : await (await openLine(bindPort))("datagram")).toBe("datagram");
    }
    const { items, counts, warnings } = await agent.call("frp_status");
    expect([counts, warnings, items.filter(({ drift }) => drift)]).toEqual([{ running: 8, visitor: 3 }, undefined, []]);
  });

  test("an frpc that reads a mounted file gets a new password, and one left on a replaced file is noticed", async () => {
    const { agent, instance, frpc, write } = await running(startFrp, httpProxy("web", await webServer("open")));
    await frpc.stop();
    instance.write("container.toml", "");
    const script = `mount --bind frpc.toml container.toml && exec "$0" -c container.toml`;
    await launch(
      instance,
      "unshare",
      ["--map-root-user", "--mount", "sh", "-c", script, realFrp.frpc],
      frpc.admin.port,
    );
    await frpc.settled();
    const protect = (httpPassword: string | null) =>
      write("frp_proxy_update", { name: "web", patch: { httpPassword } });
    expect([(await protect("a-password")).live, await page(frpc)]).toEqual([true, 401]);
    await protect(null);

    // As an editor saves it.
    instance.write("saved.toml", instance.read("frpc.toml"));
    renameSync(instance.path("saved.toml"), instance.path("frpc.toml"));
    expect([(await protect("a-password")).live, await page(frpc)]).toEqual([false, "open"]);
    expect((await agent.call("exposure_map")).findings).toContainEqual(
      expect.objectContaining({ code: "not_in_effect", severity: "high", fix: expect.stringContaining("container") }),
    );
  });

  test.each(["alone", "with its chain"])("the admin API works with a CA-signed certificate, %s", async (form) => {
    const remotePort = await freePort();
    const { agent, instance, frpc, edit, write } = await running(
      startFrp,
      tcpProxy("a", await echoServer(), remotePort),
    );
    const issuer = await (await Holder.create("root", { ca: true })).issue("issuer", { ca: true });
    const own = await issuer.issue("frpc.example.com");
    instance.write("admin.crt", own.cert + (form === "alone" ? "" : issuer.cert));
    instance.write("admin.key", own.key);
    edit("log.to", 'webServer.tls = { certFile = "admin.crt", keyFile = "admin.key" }\nlog.to');
    await frpc.runAgain();
    await expect.poll(async () => (await agent.call("frp_status")).counts).toEqual({ running: 1 });
    expect((await write("frp_proxy_remove", { name: "a" })).live).toBe(true);
    await expect.poll(() => openLine(remotePort).catch((error) => error.code)).toBe("ECONNREFUSED");
  });

  test("an frpc that started before its admin API was set is not called stopped", async () => {
    const { agent, instance, frpc, edit, write } = await running(startFrp, tcpProxy("a", await echoServer(), 0), {
      log: false,
    });
    await frpc.stop();
    const text = instance.read("frpc.toml");
    edit(/webServer.*\n/g, "");
    await launch(instance, realFrp.frpc, ["-c", "frpc.toml"], /start proxy success/);
    instance.write("frpc.toml", text);
    expect(await agent.call("frp_status")).toMatchObject({
      running: true,
      warnings: [expect.stringContaining("not verified")],
    });
    const { live, warnings } = await write("frp_proxy_remove", { name: "a" });
    expect([live, warnings]).toEqual([
      false,
      [expect.stringContaining("frpc runs, but its admin API does not answer")],
    ]);
  });

  test("what frp init makes for a server and a client serves a first http proxy", async () => {
    const [server, client] = [newInstance(), newInstance()];
    const [port, dashboard, admin] = [await freePort(), await freePort(), await freePort()];
    const { stdout } = await server.cli(
      "frp",
      "init",
      "--server",
      "--server-port",
      `${port}`,
      "--admin-port",
      `${dashboard}`,
    );
    server.write("frps.toml", `bindAddr = "127.0.0.1"\n${server.read("frps.toml")}`);
    await launch(server, realFrp.frps, ["-c", "frps.toml"], dashboard);
    const token = `file:${server.path(/file:(\S+)/.exec(stdout)[1])}`;
    await client.cli(
      "frp",
      "init",
      "--server-addr",
      "127.0.0.1",
      "--server-port",
      `${port}`,
      "--admin-port",
      `${admin}`,
      "--token",
      token,
    );
    await launch(client, realFrp.frpc, ["-c", "frpc.toml"], /login to server success/);

    const web = {
      name: "web",
      type: "http",
      localPort: await webServer("first"),
      customDomains: ["app.example.com"],
      confirm: true,
    };
    const agent = await connect(client);
    expect((await agent.call("frp_proxy_add", web)).live).toBe(true);
    expect(await page({ frps: { vhost: { url: `http://127.0.0.1:${port}` } } })).toBe("first");
    expect((await agent.error("frp_proxy_add", { ...web, name: "tls", type: "https" })).hint).toContain(
      "vhostHTTPSPort",
    );
  });

  test("a legacy file is read as the running frpc read it, and its twin passes verify", async () => {
    const { agent, instance, frpc } = await running(startFrp);
    await frpc.stop();
    const { serverPort, auth, webServer: admin } = frpc.settings;
    const echo = await echoServer();
    instance.write(
      "frpc.ini",
      Buffer.from(
        `; Büro\n[common]\nserver_addr = 127.0.0.1\nserver_port = ${serverPort}\ntoken = ${auth.token}\nadmin_port = ${admin.port}
[nas]\nlocal_ip = localhost\nlocal_port = ${echo}\nuse_encryption = yes\nuse_compression = maybe\nmeta_a = b\nbandwidth_limit = 1MB
[nas.ssh]\ntype: stcp\nsk = "it's a key"\nmeta_b = 'a "b"'\nmeta_c = "a"b"\nmeta_d = \`a'b\` c\nmeta_e = """a"b"""\n[nas.ssh.web]\ntype = http\ncustom_domains = a.example.com, b.example.com\nheader_X-From = frp
[range:nas.game]\ntype = tcp\nlocal_port = ${echo}\nremote_port = ${await freePort()}\n`,
        "latin1",
      ),
    );
    instance.configure({ frp: { config: "frpc.ini", binary: realFrp.frpc } });
    await launch(instance, realFrp.frpc, ["-c", "frpc.ini"], admin.port);
    await expect.poll(async () => (await agent.call("frp_status")).counts).toEqual({ running: 4 });
    expect((await agent.call("frp_status")).items.filter(({ drift }) => drift)).toEqual([]);
    renameSync(instance.path("frpc.toml"), instance.path("unused"));
    expect(await instance.cli("frp", "migrate")).toMatchObject({ code: 0, stderr: "" });
    expect(await agent.call("frp_validate")).toMatchObject({ valid: true, verifiedByBinary: true });
  });

  test.each([
    'auth.tokenSource = { type = "exec", exec.command = "pass" }\n',
    'featureGates.VirtualNet = true\nvirtualNet.address = "100.86.0.1/24"\n',
    '[[proxies]]\nname = "later"\ntype = "http"\nenabled = false\n',
  ])("%j is valid with the binary too", async (text) => {
    const instance = newInstance({ frp: { binary: realFrp.frpc } });
    instance.write("frpc.toml", text);
    expect(JSON.parse((await instance.cli("frp", "validate", "--json")).stdout)).toMatchObject({
      valid: true,
      verifiedByBinary: true,
    });
  });
});

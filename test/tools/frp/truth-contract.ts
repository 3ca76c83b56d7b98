import { once } from "node:events";
import { connect as dial } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { Runtime } from "../../../src/server/runtime.js";
import { entryKind } from "../../../src/systems/frp/entries/kind.js";
import { checks } from "../../../src/systems/frp/module.js";
import { FRP_TOKEN } from "../../fakes/frp.js";
import { connect } from "../../support/agent.js";
import { freePort } from "../../support/network.js";
import { dashboardOf, httpProxy, page, running, type StartFrp, webServer } from "./contract-support.js";
import { echoServer, openLine, tcpProxy } from "./setup.js";

const containing = (text: string) => expect.stringContaining(text);
const notInEffect = ({ findings }) => findings.filter(({ code }) => code === "not_in_effect");
const secretProxy = (port: number) =>
  `\n[[proxies]]\nname = "svc"\ntype = "stcp"\nlocalPort = ${port}\nsecretKey = "the-right-key"\n`;
const visitor = (bindPort: number, keys = 'serverName = "svc"\nsecretKey = "the-right-key"') =>
  `\n[[visitors]]\nname = "door"\ntype = "stcp"\nbindPort = ${bindPort}\n${keys}\n`;

async function openSocket(port: number) {
  const socket = dial(port, "127.0.0.1").on("error", () => undefined);
  onTestFinished(() => void socket.destroy());
  socket.write("hello");
  await once(socket, "data");
  return socket;
}

function contextOf(instance) {
  const runtime = new Runtime(instance.dir, instance.env);
  return runtime.context(runtime.actor("cli"));
}

/** What the end of a lease asks, long after the write. */
async function verified(instance, name: string, section = "proxies") {
  const { live, stopped, unverified } = await entryKind.verify(
    { ref: { section, name }, before: null, after: null },
    await contextOf(instance),
  );
  return live ? "live" : unverified ? "unverified" : stopped ? "stopped" : "not live";
}

/** netwright says only what the running frpc shows. It holds for the fake and for the real programs. */
export function truthContract(start: StartFrp) {
  test("an entry is live only while frpc runs it as the file says, or no longer runs it", async () => {
    const [echo, bindPort] = [await echoServer(), await freePort()];
    const { instance, frpc, edit, write } = await running(
      start,
      httpProxy("web", echo) + secretProxy(echo) + visitor(bindPort),
    );
    const states = async () => [await verified(instance, "web"), await verified(instance, "door", "visitors")];
    expect(await states()).toEqual(["live", "live"]);
    edit('type = "http"', 'type = "http"\nhttpPassword = "by-hand"');
    edit(/(bindPort.*\n)serverName = "svc"/, '$1serverName = "other"');
    expect(await states()).toEqual(["not live", "not live"]);
    edit(/\[\[proxies[^]*/, "");
    expect(await states()).toEqual(["not live", "not live"]);
    await write("frp_proxy_add", { name: "other", type: "tcp", localPort: echo });
    expect(await states()).toEqual(["live", "live"]);

    const text = instance.read("frpc.toml");
    instance.write("frpc.toml", "");
    expect(await verified(instance, "other")).toBe("not live");
    await frpc.stop();
    expect(await verified(instance, "other")).toBe("unverified");
    instance.write("frpc.toml", text);
    expect(await verified(instance, "other")).toBe("stopped");
  });

  test("the status, map and trace show what frpc has loaded, and name what the file changes", async () => {
    const [port, remotePort] = [await webServer("open"), await freePort()];
    const { agent, instance, frpc, edit, trace } = await running(
      start,
      httpProxy("web", port) + tcpProxy("gone", port, remotePort),
    );
    const site = `http://app.example.com:${frpc.frps.vhost.port}`;
    expect(notInEffect(await agent.call("exposure_map"))).toEqual([]);
    edit('type = "http"', 'type = "http"\nhttpPassword = "by-hand"');
    edit(/\[\[proxies\]\]\nname = "gone"[^]*/, "");

    const map = await agent.call("exposure_map");
    expect(await page(frpc)).toBe("open");
    expect(map.items).toMatchObject([
      { entry: site, protection: "none", live: true },
      { entry: `tcp://127.0.0.1:${remotePort}`, target: `127.0.0.1:${port}`, live: true },
    ]);
    expect(notInEffect(map)).toMatchObject([
      { severity: "high", entry: site, message: containing("httpPassword"), fix: containing("frp apply") },
      { severity: "high", message: containing("no longer in the file") },
    ]);
    expect((await agent.call("frp_status")).items[0].drift).toContain("httpPassword");
    expect((await trace(site)).broken).toMatchObject({ hop: "proxy", fix: containing("frp apply") });

    expect((await instance.cli("frp", "apply")).code).toBe(0);
    expect(await page(frpc)).toBe(401);
    expect(await agent.call("exposure_map")).toMatchObject({
      items: [{ protection: "password", live: true }],
      findings: [],
    });
    expect(agent.seen).not.toContain("by-hand");
  });

  test("a password that frpc's own copy of the file lacks is not called live", async () => {
    const { agent, instance, frpc, write } = await running(start, httpProxy("web", await webServer("open")));
    instance.write("copy.toml", instance.read("frpc.toml"));
    await frpc.run(instance.path("copy.toml"));
    await frpc.settled();
    const updated = await write("frp_proxy_update", { name: "web", patch: { httpPassword: "a-password" } });
    expect([updated.live, await page(frpc)]).toEqual([false, "open"]);
    expect(updated.warnings.join(" ")).toMatch(/httpPassword.*another file/);
    expect((await agent.call("exposure_map")).items).toMatchObject([{ protection: "none" }]);
    expect(await write("frp_proxy_remove", { name: "web" })).toMatchObject({ applied: true, live: false });
  });

  test("a generated password opens the page, is never shown, and is replaced by the next", async () => {
    const { agent, instance, frpc, write } = await running(start);
    const passwordOf = async ({ httpPasswordReference }) =>
      (await instance.cli("secret", "show", httpPasswordReference)).stdout.trim();
    const web = {
      name: "web",
      type: "http",
      localPort: await webServer("in"),
      customDomains: ["app.example.com"],
      httpUser: "ann",
      generatePassword: true,
    };
    const first = await passwordOf(await write("frp_proxy_add", web));
    expect([await page(frpc), await page(frpc, { auth: `ann:${first}` })]).toEqual([401, "in"]);
    expect(await write("frp_proxy_add", web)).toMatchObject({ applied: false });

    const updated = await write("frp_proxy_update", { name: "web", generatePassword: true });
    const second = await passwordOf(updated);
    expect([await page(frpc, { auth: `ann:${first}` }), await page(frpc, { auth: `ann:${second}` })]).toEqual([
      401,
      "in",
    ]);
    await write("change_undo", { changeId: updated.changeId });
    expect(await page(frpc, { auth: `ann:${first}` })).toBe("in");
    for (const password of [first, second])
      expect(agent.seen + instance.read("state/audit.jsonl")).not.toContain(password);

    expect((await agent.error("frp_proxy_add", { ...web, httpPassword: "my-own-one" })).message).toContain("not both");
    const raw = { name: "raw", type: "tcp", localPort: web.localPort, generatePassword: true };
    expect((await agent.error("frp_proxy_add", raw)).message).toContain("no password on type tcp");
  });

  test("closing or moving a proxy says that its open connections last, and how many", async () => {
    const [echo, remotePort] = [await echoServer(), await freePort()];
    const rest = tcpProxy("echo", echo, remotePort) + tcpProxy("idle", echo, 0);
    const { write } = await running(start, rest, { frp: dashboardOf });
    const line = await openLine(remotePort);
    await line("first");
    const { warnings } = await write("frp_proxy_remove", { name: "echo" });
    expect(warnings).toEqual([expect.stringMatching(/^1 connection .*"echo".*frp restart.*cutConnections/)]);
    expect(await line("still open")).toBe("still open");
    expect((await write("frp_proxy_disable", { name: "idle" })).warnings?.join() ?? "").not.toContain("connection");
  });

  test("a new backend for an http proxy says that frps reuses its connections to the old one", async () => {
    const { frpc, write } = await running(start, httpProxy("web", await webServer("old")));
    await page(frpc);
    const { warnings } = await write("frp_proxy_update", { name: "web", patch: { localPort: await webServer("new") } });
    expect([await page(frpc), warnings]).toEqual(["old", [containing("connections to the old backend")]]);
    expect(
      (await write("frp_proxy_update", { name: "web", patch: { metadatas: { a: "b" } } })).warnings,
    ).toBeUndefined();
  });

  test("with cutConnections, closing or moving a proxy restarts frpc, and nothing else does", async () => {
    const [echo, remotePort] = [await echoServer(), await freePort()];
    const frp = ({ restart }) => ({ cutConnections: true, restart });
    const { agent, frpc, write } = await running(start, httpProxy("web", await webServer("old")), { frp });
    await write("frp_proxy_add", { name: "echo", type: "tcp", localPort: echo, remotePort });
    await agent.error("frp_proxy_add", { name: "late", type: "tcp", localPort: echo, remotePort: echo, confirm: true });
    expect(frpc.restarts).toBe(0);

    const socket = await openSocket(remotePort);
    expect(await write("frp_proxy_disable", { name: "echo" })).toMatchObject({ live: true });
    await expect.poll(() => socket.destroyed).toBe(true);

    expect(await page(frpc)).toBe("old");
    const moved = await write("frp_proxy_update", { name: "web", patch: { localPort: await webServer("new") } });
    expect([moved.live, await page(frpc), frpc.restarts]).toEqual([true, "new", 2]);
  });

  test("a moved http proxy is not live while frpc holds connections to its old backend, and cutConnections cuts them", async () => {
    const frp = ({ restart }) => ({ restart });
    const old = await webServer("old");
    const { instance, frpc } = await running(start, httpProxy("web", old), { frp });
    // The fake runs in this process, and does not keep its own connections for long.
    dial(old, "127.0.0.1").on("error", () => undefined);
    instance.env.NETWRIGHT_PROC = "/proc";
    const agent = await connect(instance);
    const move = { name: "web", patch: { localPort: await webServer("new") }, confirm: true };
    await page(frpc);
    if (process.platform === "linux") {
      const stale = {
        live: false,
        warnings: expect.arrayContaining([containing("Repeat the call with cutConnections")]),
      };
      expect([await agent.call("frp_proxy_update", move), await page(frpc)]).toMatchObject([stale, "old"]);
    }
    const cutting = { ...move, cutConnections: true };
    const unconfirmed = await agent.error("frp_proxy_update", { ...cutting, confirm: false });
    expect([unconfirmed.message, frpc.restarts]).toEqual([containing("all its proxies"), 0]);
    expect([(await agent.call("frp_proxy_update", cutting)).live, await page(frpc)]).toEqual([true, "new"]);

    const patch = { localPort: await webServer("newer") };
    const changes = [{ tool: "frp_proxy_update", args: { name: "web", patch, cutConnections: true } }];
    const { live, changeId } = await agent.call("change_batch", { changes, confirm: true });
    expect([live, await page(frpc), frpc.restarts]).toEqual([true, "newer", 2]);
    expect((await agent.call("change_undo", { changeId, confirm: true })).applied).toBe(true);
    instance.configure({ frp: {} });
    expect(await agent.error("frp_proxy_update", cutting)).toMatchObject({ code: "not_configured" });
  });

  test("with cutConnections, the end of a lease closes the port and its open connections", async () => {
    const [echo, remotePort] = [await echoServer(), await freePort()];
    const { agent, frpc, write } = await running(start, "", {
      frp: ({ restart }) => ({ cutConnections: true, restart }),
    });
    const { changeId } = await write("frp_proxy_add", {
      name: "echo",
      type: "tcp",
      localPort: echo,
      remotePort,
      ttl: "1h",
    });
    const socket = await openSocket(remotePort);
    await write("lease_update", { changeId, ttl: "1s" });
    await expect.poll(() => socket.destroyed).toBe(true);
    await expect.poll(async () => (await agent.call("lease_list")).total).toBe(0);
    expect([frpc.restarts, (await agent.call("frp_status")).total]).toEqual([1, 0]);
  });

  test.each([true, false])("while frps is down, writes are stored and stay (with a log: %s)", async (log) => {
    const echo = await echoServer();
    const rest = tcpProxy("a", echo, 0) + tcpProxy("b", echo, 0) + tcpProxy("c", echo, 0);
    const { agent, frpc, write } = await running(start, rest, { log, frp: { wait: log ? "15s" : "200ms" } });
    await frpc.frps.stop();
    await expect
      .poll(async () => (await agent.call("frp_status")).warnings?.join())
      .toContain("frps cannot be reached");

    const added = await write("frp_proxy_add", { name: "late", type: "tcp", localPort: echo });
    expect(added).toMatchObject({ applied: true, live: false, warnings: [containing("frps cannot be reached")] });
    expect(await write("frp_proxy_remove", { name: "a" })).toMatchObject({ applied: true, live: true });
    expect(await write("frp_proxy_disable", { name: "b" })).toMatchObject({ applied: true, live: true });
    const { items, warnings } = await agent.call("frp_status");
    expect(items.map(({ name, status, drift }) => [name, status, drift])).toEqual([
      ["c", "wait start", undefined],
      ["late", "wait start", undefined],
      ["b", "disabled", undefined],
    ]);
    expect(warnings).toEqual([containing("frps cannot be reached")]);
  });

  test.each([
    ["a wrong token", FRP_TOKEN, "another-token", /token in login doesn't match.*auth.token/],
    ["another tcpMux than frps has", "log.to", "transport.tcpMux = false\nlog.to", /log says.*tcpMux/],
  ])("the trace gives frpc's own reason for %s", async (_what, from, to, reason) => {
    const remotePort = await freePort();
    const { frpc, edit, trace } = await running(start, tcpProxy("a", await echoServer(), remotePort));
    edit(from, to);
    await frpc.runAgain();
    await expect.poll(async () => (await trace(`tcp://127.0.0.1:${remotePort}`)).summary).toMatch(reason);
    expect((await trace(`tcp://127.0.0.1:${remotePort}`)).broken).toMatchObject({ hop: "connector" });
  });

  test.each([true, false])(
    "with only a visitor and a wrong token, apply and doctor fail (with a log: %s)",
    async (log) => {
      const { instance, frpc, edit } = await running(start, visitor(await freePort()), { log });
      expect((await instance.cli("frp", "apply")).code).toBe(0);
      edit(FRP_TOKEN, "another-token");
      await frpc.runAgain();
      instance.configure({ frp: { wait: "100ms" } });
      expect(await instance.cli("frp", "apply")).toMatchObject({ code: 1, stderr: containing("not logged in") });
      expect((await checks(await contextOf(instance))).at(-1)).toMatchObject({
        status: "fail",
        detail: containing("not logged in"),
      });
    },
  );

  test("a visitor's port is traced to the backend, or to frps's refusal", async () => {
    const [echo, bindPort] = [await echoServer(), await freePort()];
    const { write, trace } = await running(start, `user = "b"\n${secretProxy(echo)}${visitor(bindPort)}`);
    const url = `tcp://localhost:${bindPort}`;
    expect(await trace(url)).toMatchObject({ ok: true });

    const update = (patch: object) => write("frp_proxy_update", { name: "door", patch });
    expect(await update({ secretKey: "the-wrong-key" })).toMatchObject({ live: false });
    expect((await trace(url)).broken).toMatchObject({
      detail: containing("auth failed"),
      fix: containing("secretKey"),
    });
    const misnamed = await update({ serverName: "a.svc" });
    expect([misnamed.live, misnamed.warnings.join()]).toEqual([false, containing('serverUser = "a"')]);
    expect((await trace(url)).broken).toMatchObject({ detail: containing("b.a.svc"), fix: containing("serverUser") });
  });

  test("a trace is held to the scheme, host and port that frps really gave", async () => {
    const port = await webServer("hello");
    const rest = httpProxy("web", port, 'subdomain = "x"\n') + tcpProxy("any", port, 0);
    const { agent, frpc, trace, write, edit } = await running(start, rest, { subDomainHost: "frp.example.net" });
    const vhost = frpc.frps.vhost.port;
    const [site, chosen] = (await agent.call("exposure_map")).items.map(({ entry }) => entry);
    expect([site, chosen]).toEqual([
      `http://x.frp.example.net:${vhost}`,
      expect.stringMatching(/^tcp:\/\/127.0.0.1:\d+$/),
    ]);
    expect([(await trace(`${site}/a`)).ok, (await trace(chosen)).ok]).toEqual([true, true]);
    for (const url of [
      "http://x.frp.example.net",
      `https://x.frp.example.net:${vhost}`,
      `http://x.example.org:${vhost}`,
    ])
      expect((await trace(url)).broken, url).toMatchObject({ hop: "rule", fix: containing(site) });
    expect((await trace(chosen.replace("tcp", "udp"))).ok).toBe(false);
    const added = await write("frp_proxy_add", { name: "more", type: "http", localPort: port, subdomain: "y" });
    expect(added.warnings).toEqual([`frps serves it at http://y.frp.example.net:${vhost}.`]);

    edit('serverAddr = "127.0.0.1"', 'serverAddr = "localhost"');
    const map = await agent.call("exposure_map");
    expect([map.items[1].entry, notInEffect(map)]).toMatchObject([chosen, [{ fix: containing("frp restart") }]]);
  });

  test("the entries of frpc's store are on the map, also over the file's and while frpc is stopped", async () => {
    const [echo, remotePort] = [await echoServer(), await freePort()];
    const { agent, instance, frpc, edit, write } = await running(start, tcpProxy("twin", echo, 0));
    // An address for documentation, which the guard keeps the map from probing.
    const ssh = { name: "ssh", type: "tcp", localIP: "192.0.2.1", localPort: 22, remotePort };
    instance.write(
      "store.json",
      JSON.stringify({ proxies: [ssh, { ...ssh, name: "twin", localPort: 23, remotePort: 0 }] }),
    );
    edit("log.to", 'store.path = "store.json"\nlog.to');
    await frpc.runAgain();
    await expect.poll(async () => (await agent.call("frp_status")).counts).toEqual({ running: 2 });

    const row = { entry: `tcp://127.0.0.1:${remotePort}`, target: "192.0.2.1:22" };
    const { items, findings } = await agent.call("exposure_map");
    expect(items.map(({ target, live }) => [target, live])).toEqual([
      ["192.0.2.1:23", true],
      [`127.0.0.1:${echo}`, false],
      ["192.0.2.1:22", true],
    ]);
    expect(findings).toContainEqual(expect.objectContaining({ code: "open_admin", severity: "high", ...row }));
    expect(notInEffect({ findings })).toMatchObject([{ message: containing("store overrides") }]);
    expect(await write("frp_proxy_remove", { name: "twin" })).toMatchObject({ live: false });
    await frpc.stop();
    expect((await agent.call("exposure_map")).items).toContainEqual(expect.objectContaining({ ...row, live: false }));
  });

  test("while its health check fails, a proxy can still be updated, renamed and put back", async () => {
    const rest = tcpProxy("sick", await freePort(), 0, 'healthCheck.type = "tcp"\n');
    const { agent, write } = await running(start, tcpProxy("well", await echoServer(), 0) + rest, {
      frp: { wait: "100ms" },
    });
    const { changeId } = await write("frp_proxy_remove", { name: "sick" });
    const results = [
      await write("change_undo", { changeId }),
      await write("frp_proxy_update", { name: "sick", patch: { remotePort: await freePort() } }),
      await write("frp_proxy_update", { name: "sick", patch: { name: "ill" } }),
    ];
    for (const result of results)
      expect([result.applied, result.live, result.warnings.join()]).toEqual([true, false, containing("health check")]);
    expect((await agent.call("frp_status")).items[1]).toMatchObject({ name: "ill", error: containing("health check") });
  });
}

import { readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { startI2pd } from "../../fakes/i2pd.js";
import { newInstance } from "../../support/instance.js";
import { freePort } from "../../support/network.js";
import { ownPorts } from "../../support/own-ports.js";
import { routeTools } from "./calls.js";
import { tunnelContract } from "./contract.js";
import { i2pdRoute, TUNNELS_CONF } from "./i2pd-sample.js";
import { askAgain, mapOf } from "./observed.js";

const blog = { name: "blog", service: "http://127.0.0.1:3000" };

async function setUp(settings = {}, guard = {}) {
  const instance = newInstance();
  instance.write("tunnels.conf", TUNNELS_CONF);
  const router = await startI2pd(instance.dir, "console-password-1");
  instance.beforeRemoval(router.close);
  instance.configure({
    tunnels: { i2p: { ...router.settings, readyTimeout: "3s", ...settings } },
    guard,
    ...(await ownPorts()),
  });
  return { instance, router, conf: () => instance.read("tunnels.conf") };
}

async function open(settings?: object, guard?: object) {
  const parts = await setUp(settings, guard);
  return { ...parts, ...(await routeTools(parts.instance, "i2p")) };
}

tunnelContract("i2pd", async () => {
  const { instance, conf } = await setUp();
  return { ...i2pdRoute, instance, snapshot: conf };
});

test("a server tunnel is confirmed, written at the end, started, and listed with its b32 address", async () => {
  const { add, conf, routes, match } = await open();
  expect((await add({ ...blog, confirm: false })).error.code).toBe("confirmation_required");
  expect(await add({ ...blog, options: { "inbound.length": 2 } })).toMatchObject({ live: true });
  expect(conf()).toBe(
    `${TUNNELS_CONF}\n[blog]\ntype = http\nhost = 127.0.0.1\nport = 3000\ninport = 80\nkeys = blog.dat\ninbound.length = 2\n`,
  );
  const row = (await routes()).at(-1);
  expect(row).toMatchObject({
    entry: expect.stringMatching(/^[a-z2-7]{52}\.b32\.i2p:80$/),
    audience: "internet",
    live: true,
  });
  expect(await match(`http://${row.entry}/post`)).toMatchObject(blog);
});

test("a moved backend reaches the running router, and callers keep their port", async () => {
  const { instance, update, router, conf } = await open();
  const first = await update({ name: "chat", service: "irc://127.0.0.1:6668" });
  expect([first.live, await askAgain(instance, first)]).toEqual([true, "live"]);
  expect(await update({ name: "chat", service: "irc://127.0.0.1:6669" })).toMatchObject({ live: true });
  expect(await askAgain(instance, first)).not.toBe("live");
  expect((await router.running()).chat).toMatchObject({ type: "irc", port: "6669", inport: "6667" });
  expect(conf()).toBe(TUNNELS_CONF.replace("6667", "6669").replace("chat.dat\n", "chat.dat\ninport = 6667\n"));
});

test("a batch reloads i2pd once, twice if it changes tunnels, or restarts it once", async () => {
  const { instance, batch, router } = await open();
  const sites = (port) => ["a", "b", "c"].map((name) => ({ name, service: `http://127.0.0.1:${port}` }));
  expect([(await batch("tunnel_route_add", sites(3000))).live, await router.reloads()]).toEqual([true, 1]);
  expect([(await batch("tunnel_route_update", sites(3001))).live, await router.reloads()]).toEqual([true, 3]);
  const restart = ["sh", "-c", "echo restart >> log; kill -HUP $(cat i2pd.pid)"];
  instance.configure({ tunnels: { i2p: { ...router.settings, restart } }, guard: {} });
  const removed = await batch(
    "tunnel_route_remove",
    ["a", "b", "c"].map((name) => ({ name })),
  );
  expect([removed.live, instance.read("log"), await router.reloads()]).toEqual([true, "restart\n", 4]);
});

test("a removed tunnel that i2pd still runs stays on the map", async () => {
  const { instance, agent, remove, router, status } = await open({ pidFile: undefined });
  instance.write("tunnels.conf", TUNNELS_CONF.replace("127.0.0.1", "192.0.2.4"));
  const removed = await remove({ name: "chat" });
  expect(await mapOf(agent)).toMatchObject({
    rows: expect.arrayContaining([expect.stringMatching(/b32.i2p:6667 192.0.2.4:6667 true/)]),
    notInEffect: [{ severity: "high" }],
  });
  expect([removed.live, await askAgain(instance, removed)]).toEqual([false, "not live"]);
  expect((await status()).state).toBe("degraded");
  await router.close();
  expect(await askAgain(instance, removed)).toBe("stopped");
});

test("without a console, a changed tunnel is said to need a restart", async () => {
  const { update } = await open({ console: undefined });
  expect(await update({ name: "smtp", service: "tcp://mail.i2p:25" })).toMatchObject({
    live: false,
    warnings: [expect.stringContaining("Restart i2pd")],
  });
});

test("a pid file that names another process gets no signal", async () => {
  const { add, instance, router, agent } = await open();
  writeFileSync(router.settings.pidFile, String(process.pid));
  let signals = 0;
  const count = () => signals++;
  process.on("SIGHUP", count);
  instance.beforeRemoval(() => process.off("SIGHUP", count));
  expect(await add(blog)).toMatchObject({
    applied: true,
    live: false,
    warnings: [expect.stringContaining("not i2pd")],
  });
  expect((await agent.call("doctor")).items).toContainEqual(
    expect.objectContaining({ name: "tunnel i2p reload", status: "warn" }),
  );
  expect(signals).toBe(0);
});

test("a tunnel that does not start, or a restart that fails, is rolled back", async () => {
  const { add, conf, instance, router } = await open({ config: "unread.conf", readyTimeout: "200ms" });
  instance.write("unread.conf", "");
  expect((await add(blog)).error).toMatchObject({
    hint: expect.stringContaining("check that it reads"),
    rolledBack: true,
  });
  expect(instance.read("unread.conf")).toBe("");
  instance.configure({
    tunnels: { i2p: { ...router.settings, restart: ["false"] } },
    guard: {},
  });
  expect((await add(blog)).error).toMatchObject({
    message: expect.stringContaining("restart command failed"),
    rolledBack: true,
  });
  expect(conf()).toBe(TUNNELS_CONF);
});

test("a file that i2pd would drop whole is reported with its line, and never reloaded", async () => {
  const { add, remove, validate, instance, router } = await open();
  instance.write("tunnels.conf", `${TUNNELS_CONF}[chat]\nport = 80 # web\n`);
  expect((await validate()).errors).toEqual([
    expect.stringContaining("tunnels.conf:15: [chat] is also on line 2"),
    expect.stringContaining('tunnels.conf:16: in [chat], "port" must be a port number'),
  ]);
  expect(await add(blog)).toMatchObject({ applied: true, live: false });
  expect((await remove({ name: "chat" })).error.code).toBe("conflict");
  expect(Object.keys(await router.running())).toEqual(["chat", "smtp"]);
});

test("a file in UTF-16 with CRLF is edited as it was saved", async () => {
  const { add, undo, instance } = await open();
  const bytes = Buffer.from(`\ufeff${TUNNELS_CONF.replaceAll("\n", "\r\n")}`, "utf16le");
  instance.write("tunnels.conf", bytes);
  const added = await add(blog);
  expect(added.warnings[0]).toContain("only UTF-8");
  await undo(added);
  expect(readFileSync(instance.path("tunnels.conf"))).toEqual(bytes);
});

test("text stays text, key files stay in i2pd's folder, and proxies and listeners must be allowed in the guard", async () => {
  const { add, conf, router } = await open();
  const client = { name: "mail", service: "tcp://mail.i2p:25", port: 2525 };
  for (const [args, code, words] of [
    [{ ...blog, options: { hostoverride: "a\n[other]" } }, "invalid_input", "line break"],
    [{ ...blog, name: "a]b" }, "invalid_input", '"name"'],
    [{ ...blog, options: { keys: "../outside.dat" } }, "invalid_input", "without a folder"],
    [{ ...blog, options: { acceslist: "x" } }, "invalid_input", '"accesslist"'],
    [{ ...blog, service: "http://192.0.2.1" }, "denied", "allowTargets"],
    [{ ...blog, service: router.settings.console }, "denied", "web console"],
    [{ name: "out", service: "socks", port: 1080 }, "denied", "tunnel.socks-proxy"],
    [{ ...client, options: { address: "0.0.0.0" } }, "denied", "tunnel.lan-listener"],
    [{ ...client, port: 7659 }, "conflict", "[smtp]"],
  ] as const) {
    const { error } = await add({ ...args, dryRun: true });
    expect([error?.code, `${error?.message} ${error?.hint}`]).toEqual([code, expect.stringContaining(words)]);
  }
  expect(conf()).toBe(TUNNELS_CONF);
});

test("a console that refuses the password is named by the status, and hides no route", async () => {
  const { status, routes } = await open({ consolePassword: "another-password" });
  expect((await status()).error.hint).toContain("consolePassword");
  expect(await routes()).toHaveLength(2);
});

test("a client's port must be free before, and open after", async () => {
  const { add, router } = await open();
  const client = { name: "mail", service: "tcp://mail.i2p:25" };
  expect((await add({ ...client, port: Number(new URL(router.settings.console).port) })).error.message).toContain(
    "Another program",
  );
  expect(await add({ ...client, port: await freePort() })).toMatchObject({
    live: false,
    warnings: [expect.stringContaining("nothing listens")],
  });
});

test("a section that i2pd would skip is listed with its fault", async () => {
  const { routes, instance } = await open();
  instance.write("tunnels.conf", "[web]\ntype = http # the blog\nport = 80\n");
  expect(await routes()).toMatchObject([{ entry: "[web]", live: false, problem: expect.stringContaining('"type"') }]);
});

test("a UDP tunnel is kept, and said to need a restart", async () => {
  const { add, conf } = await open();
  const added = await add({ name: "game", service: "udp://localhost:3003" });
  expect(added).toMatchObject({ applied: true, live: false, warnings: [expect.stringContaining("Restart i2pd")] });
  expect(conf()).toContain("[game]\ntype = udpserver\nhost = 127.0.0.1\nport = 3003\n");
});

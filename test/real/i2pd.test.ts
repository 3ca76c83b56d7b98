import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { BIN, newInstance } from "../support/instance.js";
import { tunnelContract } from "../systems/tunnel/contract.js";
import { i2pdRoute, TUNNELS_CONF } from "../systems/tunnel/i2pd-sample.js";
import { requireNamespaces, startNamespace } from "./support/namespace.js";
import { debianPackage } from "./support/packages.js";
import { expectedServer } from "./support/servers.js";

const i2pd = await expectedServer("i2pd", () => requireNamespaces().then(() => debianPackage("i2pd", "2.45.1")));

const OFFLINE = `
log = stdout
loglevel = info
notransit = true
address4 = 127.0.0.1
nat = false
[http]
address = 127.0.0.1
port = 7070
auth = true
pass = console-password-1
[reseed]
urls =
yggurls =
threshold = 0
${["addressbook", "httpproxy", "socksproxy", "sam", "upnp", "nettime", "ssu2"].map((part) => `[${part}]\nenabled = false`).join("\n")}
[ntcp2]
published = false
`;

async function startRouter(conf = TUNNELS_CONF) {
  const instance = newInstance();
  instance.write("i2pd/tunnels.conf", conf);
  instance.write("i2pd/i2pd.conf", OFFLINE);
  const network = await startNamespace(instance.dir);
  instance.beforeRemoval(network.stop);
  const paths = {
    datadir: "",
    conf: "i2pd.conf",
    tunconf: "tunnels.conf",
    tunnelsdir: "tunnels.d",
    pidfile: "i2pd.pid",
  };
  const args = Object.entries(paths).map(([flag, path]) => `--${flag}=${instance.path("i2pd", path)}`);
  const env = { ...i2pd.env, HOME: instance.dir };
  const start = () => network.start(i2pd.bin("i2pd"), args, { env, ready: /I2P server tunnels created/ });
  const router = await start();
  const console = `http://127.0.0.1:${await network.forward(7070)}`;
  const settings = {
    config: "i2pd/tunnels.conf",
    pidFile: "i2pd/i2pd.pid",
    console,
    consolePassword: "console-password-1",
  };
  const configure = (more = {}) =>
    instance.configure({
      tunnels: { i2p: { provider: "i2pd", ...settings, ...more } },
      guard: { allowFeatures: ["tunnel.socks-proxy"] },
    });
  configure();

  /** Runs a tool beside the router, where the ports of its clients are. */
  async function callInside(tool: string, args: object) {
    configure({ console: "http://127.0.0.1:7070" });
    const argv = [BIN, "call", tool, JSON.stringify({ tunnel: "i2p", ...args })];
    return JSON.parse(await network.run(process.execPath, argv, instance.env));
  }
  return { instance, network, router, start, configure, callInside };
}

describe.skipIf(!i2pd)("against i2pd", () => {
  tunnelContract("i2pd", async () => {
    const { instance } = await startRouter();
    return { ...i2pdRoute, instance, snapshot: () => instance.read("i2pd/tunnels.conf") };
  });

  test("every type of TCP tunnel starts and stops, and a server's address is that of its key file", async () => {
    const { instance, network, callInside } = await startRouter();
    const write = (tool, args) => callInside(tool, { confirm: true, ...args });
    const routes = [
      { name: "web", service: "http://127.0.0.1:3000" },
      { name: "raw", service: "tcp://127.0.0.1:3001", port: 22 },
      { name: "talk", service: "irc://127.0.0.1:3002" },
      { name: "to-raw", service: "tcp://example.i2p:22", port: 4001 },
      { name: "socks", service: "socks", port: 4003 },
      { name: "browse", service: "httpproxy", port: 4004 },
    ];
    for (const route of routes)
      expect(await write("tunnel_route_add", route), route.name).toMatchObject({ live: true });
    const listening = () => network.run("ss", ["--listening", "--numeric", "--tcp", "--udp"]);
    for (const port of [4001, 4003, 4004]) expect(await listening()).toContain(`127.0.0.1:${port}`);

    const [{ entry }] = (await callInside("tunnel_route_list", { hostname: "web" })).items;
    const identity = readFileSync(instance.path("i2pd/web.dat")).subarray(0, 391);
    const hash = Buffer.from(await crypto.subtle.digest("SHA-256", identity)).toString("hex");
    const b32 = (BigInt(`0x${hash}`) << 4n)
      .toString(32)
      .padStart(52, "0")
      .replace(/./g, (digit) => "abcdefghijklmnopqrstuvwxyz234567"[parseInt(digit, 32)]);
    expect(entry).toBe(`${b32}.b32.i2p:80`);

    for (const { name } of routes)
      expect(await write("tunnel_route_remove", { name }), name).toMatchObject({ live: true });
    expect(await listening()).not.toMatch(/:400[134]\b/);
  });

  test("UDP tunnels are stored, and run after a restart", async () => {
    const { router, start, callInside } = await startRouter();
    for (const route of [
      { name: "game", service: "udp://127.0.0.1:3003" },
      { name: "to-game", service: "udp://example.i2p:3003", port: 4002 },
    ]) {
      expect(await callInside("tunnel_route_add", { ...route, confirm: true })).toMatchObject({
        applied: true,
        live: false,
      });
    }
    expect(await callInside("tunnel_status", {})).toMatchObject({ stopped: ["game", "to-game"] });
    await router.stop();
    await start();
    expect(await callInside("tunnel_status", {})).toMatchObject({ state: "healthy" });
  });

  test("an update starts the tunnel anew, which a plain reload does not", async () => {
    const { instance, router } = await startRouter();
    const agent = await connect(instance);
    instance.write("i2pd/tunnels.conf", TUNNELS_CONF.replace("host = 127.0.0.1", "host = 127.0.0.2"));
    process.kill(router.pid, "SIGHUP");
    // How many server tunnels each reading of the file has started.
    const started = () => router.output().match(/\d+(?= I2P server tunnels created)/g);
    await expect.poll(started).toEqual(["1", "0"]);
    const update = { tunnel: "i2p", name: "chat", service: "irc://127.0.0.3:6667", confirm: true };
    expect(await agent.call("tunnel_route_update", update)).toMatchObject({ live: true });
    await expect.poll(started).toEqual(["1", "0", "0", "1"]);
  });

  test("a client on a port that is taken is refused, since i2pd would list it all the same", async () => {
    const { callInside } = await startRouter();
    const taken = { name: "clash", service: "tcp://example.i2p:80", port: 7070 };
    await expect(callInside("tunnel_route_add", taken)).rejects.toThrow("Another program listens");
  });

  test("a tunnel that i2pd does not start is rolled back", async () => {
    const { instance, configure } = await startRouter();
    configure({ config: "unread.conf", readyTimeout: "2s" });
    instance.write("unread.conf", "");
    const blog = { tunnel: "i2p", name: "blog", service: "http://127.0.0.1:3000", confirm: true };
    expect(await (await connect(instance)).error("tunnel_route_add", blog)).toMatchObject({ rolledBack: true });
    expect(instance.read("unread.conf")).toBe("");
  });

  test.each([
    ["a repeated section", `${TUNNELS_CONF}[chat]\n`],
    ["a repeated key", `${TUNNELS_CONF}port = 7660\n`],
    ["a byte-order mark", `\ufeff${TUNNELS_CONF}`],
  ])("%s drops the whole file, as tunnel_validate says", async (_name, conf) => {
    const agent = await connect((await startRouter(conf)).instance);
    expect(await agent.call("tunnel_status", { tunnel: "i2p" })).toMatchObject({ stopped: ["chat", "smtp"] });
    expect((await agent.call("tunnel_validate", { tunnel: "i2p" })).errors[0]).toContain("runs no tunnel of this file");
  });
});

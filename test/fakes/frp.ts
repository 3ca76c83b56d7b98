import { once } from "node:events";
import { appendFileSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { dirname, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { TestInstance } from "../support/instance.js";
import { fakeApi, type FakeRequest, listen } from "../support/network.js";
import { loadFrpc } from "./frp-config.js";
import { basicAuth, FakeFrps, relayTcp } from "./frp-server.js";
import { restartCommand } from "./restart-command.js";

export const ADMIN_PASSWORD = "admin-password-of-frpc";
export const FRP_TOKEN = "token-shared-with-frps";

/** An entry as frpc reports it: under its type, with the defaults and empty tables that Go writes. */
function reported(section: string, conf) {
  const transport = { bandwidthLimit: "", bandwidthLimitMode: "client", ...conf.transport };
  const empty = { loadBalancer: { group: "" }, healthCheck: { type: "", intervalSeconds: 0 }, plugin: null };
  const keys =
    section === "proxies"
      ? { localIP: "127.0.0.1", ...empty, ...conf, transport }
      : { bindAddr: "127.0.0.1", transport: {}, plugin: null, ...conf };
  return { name: conf.name, type: conf.type, [conf.type]: keys };
}

/** frpc's admin API, with an frps behind it. A reload restarts only what changed, and answers before frps has. */
export class FakeFrpc {
  /** Behaves like a release before 0.66: no `enabled` key or store, and `user.` before each name in its status. */
  old = false;
  /** Every reload fails, and it goes on serving what it had. */
  reloadFails = false;
  requests: FakeRequest[] = [];
  frps: FakeFrps;
  admin;
  /** For `frp.restart`. */
  restart: string[];
  restarts = 0;
  #path: string;
  #env: Record<string, string>;
  #common;
  #given = { proxies: [], visitors: [] };
  #store = { proxies: [], visitors: [] };
  /** `lost`: it was logged in once. A reload then lists every proxy as waiting. */
  #session: "stopped" | "none" | "open" | "lost" = "stopped";
  #proxies = new Map<string, any>();
  #visitors = new Map<string, any>();
  #relays = [];

  /** Takes its ports. It reads no file until `run`. */
  static async start() {
    const frpc = new FakeFrpc();
    frpc.frps = await FakeFrps.start();
    frpc.frps.onChange = () => frpc.#logIn();
    frpc.admin = await listen(fakeApi((request) => frpc.#answer(request), frpc.requests));
    return frpc;
  }

  /** The settings that a file needs for this frpc. */
  get settings() {
    const webServer = { port: this.admin.port, user: "admin", password: ADMIN_PASSWORD };
    return { serverAddr: "127.0.0.1", auth: { token: FRP_TOKEN }, webServer };
  }

  /** The same, as the first lines of a TOML file. */
  get header() {
    return `serverAddr = "127.0.0.1"\nauth.token = "${FRP_TOKEN}"\nwebServer.port = ${this.admin.port}\nwebServer.user = "admin"\nwebServer.password = "${ADMIN_PASSWORD}"\n`;
  }

  /** Like `frpc -c path`, run in the file's folder. */
  async run(path: string, env: Record<string, string> = {}) {
    await this.#disconnect();
    [this.#path, this.#env] = [path, env];
    const config = loadFrpc(path, env, { knowsEnabled: !this.old });
    this.#common = config.common;
    const store = config.common.store?.path && readFileSync(resolve(dirname(path), config.common.store.path), "utf8");
    this.#store = { proxies: [], visitors: [], ...JSON.parse(store || "{}") };
    this.#given = config;
    this.#session = "none";
    if (!this.admin.server.listening) await once(this.admin.server.listen(this.admin.port, "127.0.0.1"), "listening");
    await this.#logIn();
  }

  async runAgain() {
    this.restarts++;
    await this.run(this.#path, this.#env);
  }

  async settled() {
    await Promise.all([...this.#proxies.values()].map(({ started }) => started));
  }

  async stop() {
    await this.#disconnect();
    this.#session = "stopped";
    await this.admin.close();
  }

  #log(line: string) {
    const file = this.#common.log?.to;
    if (file) appendFileSync(resolve(dirname(this.#path), file), `${new Date().toISOString()} ${line}\n`);
  }

  async #disconnect() {
    await this.#update({ proxies: [], visitors: [] });
    for (const relay of this.#relays.splice(0)) relay?.cut();
    this.frps.cutConnections();
  }

  async #logIn() {
    if (this.#session === "stopped") return;
    await this.#disconnect();
    const error = [
      !this.frps.up && "dial tcp 127.0.0.1:7000: connect: connection refused",
      this.#common.transport?.tcpMux === false && "EOF",
      this.frps.token &&
        this.#common.auth?.token !== this.frps.token &&
        "token in login doesn't match token from configuration",
    ].find(Boolean);
    this.#log("[I] [client/service.go] try to connect to server...");
    this.#log(error ? `[W] [client/service.go] connect to server error: ${error}` : "[I] login to server success");
    this.#session = !error ? "open" : this.#session === "none" ? "none" : "lost";
    if (!error) await this.#load();
    await this.settled();
  }

  /** The store's entries take the place of the file's. */
  #load() {
    const merged = (section: string) => [
      ...new Map([...this.#given[section], ...this.#store[section]].map((conf) => [conf.name, conf])).values(),
    ];
    return this.#update({ proxies: merged("proxies"), visitors: merged("visitors") });
  }

  #wireName(name: string, user = this.#common.user) {
    return user ? `${user}.${name}` : name;
  }

  async #launch(proxy) {
    const { conf } = proxy;
    await sleep(5);
    if (conf.healthCheck?.type) {
      const probe = connect(conf.localPort, "127.0.0.1");
      const healthy = await once(probe, "connect").then(
        () => true,
        () => false,
      );
      probe.destroy();
      if (!healthy) return;
    }
    proxy.status = "wait start";
    await sleep(5);
    if (this.#session !== "open") return;
    try {
      proxy.remote = await this.frps.register(this.#wireName(conf.name), conf);
      proxy.status = "running";
    } catch (error) {
      Object.assign(proxy, { status: "start error", err: error.message });
      this.#log(`[W] [client/control.go] [${conf.name}] start error: ${error.message}`);
    }
  }

  #route({ name, serverName, serverUser, secretKey }) {
    try {
      return this.frps.admit(this.#wireName(serverName, serverUser), secretKey);
    } catch (error) {
      const reason = `start new visitor connection error: ${error.message}`;
      this.#log(`[W] [visitor/stcp.go] [${name}] dialRawVisitorConn error: ${reason}`);
      return undefined;
    }
  }

  async #update({ proxies, visitors }) {
    for (const [name, proxy] of this.#proxies) {
      if (proxies.some((conf) => isDeepStrictEqual(conf, proxy.conf))) continue;
      await proxy.started;
      this.#proxies.delete(name);
      this.frps.unregister(this.#wireName(name));
    }
    for (const conf of proxies.filter(({ name }) => !this.#proxies.has(name))) {
      const proxy = { conf, status: "new", err: "", remote: "", started: undefined };
      proxy.started = this.#launch(proxy);
      this.#proxies.set(conf.name, proxy);
    }
    for (const [name, visitor] of this.#visitors) {
      if (visitors.some((conf) => isDeepStrictEqual(conf, visitor.conf))) continue;
      this.#visitors.delete(name);
      visitor.relay?.close();
    }
    for (const conf of visitors.filter(({ name }) => !this.#visitors.has(name))) {
      const listens = conf.bindPort > 0 && conf.type !== "sudp";
      const relay = listens ? await relayTcp(conf.bindPort, () => this.#route(conf)).catch(() => undefined) : undefined;
      this.#relays.push(relay);
      this.#visitors.set(conf.name, { conf, relay });
    }
  }

  async #reload(strict: boolean) {
    if (this.reloadFails) return { status: 500, json: { Code: 500, Msg: "apply config: failed" } };
    try {
      this.#given = loadFrpc(this.#path, this.#env, { strict, knowsEnabled: !this.old });
    } catch (error) {
      return this.old
        ? { status: 400, text: error.message }
        : { status: 400, json: { Code: 400, Msg: `invalid argument: ${error.message}` } };
    }
    if (this.#session !== "none") await this.#load();
    return {};
  }

  #status() {
    const json = {};
    for (const { conf, status, err, remote } of this.#proxies.values()) {
      (json[conf.type] ??= []).push({
        name: this.old ? this.#wireName(conf.name) : conf.name,
        type: conf.type,
        status,
        err,
        local_addr: conf.localPort ? `${conf.localIP ?? "127.0.0.1"}:${conf.localPort}` : "",
        plugin: conf.plugin?.type ?? "",
        remote_addr: !err && /^(tcp|udp)$/.test(conf.type) ? this.#common.serverAddr + remote : remote,
        source: this.#store.proxies.includes(conf) ? "store" : undefined,
      });
    }
    return { json };
  }

  async #answer({ path, query, headers }: FakeRequest) {
    const { user = "", password = "" } = this.#common?.webServer ?? {};
    if ((user || password) && headers.authorization !== basicAuth(user, password))
      return { status: 401, text: "Unauthorized\n" };
    if (path === "/api/reload") return this.#reload(query.get("strictConfig") === "true");
    if (path === "/api/status") return this.#status();
    if (path === "/api/config") return { text: readFileSync(this.#path) };
    const [, noun, name] = /^\/api\/(proxy|visitor)\/([^/]+)\/config$/.exec(decodeURIComponent(path)) ?? [];
    if (noun && !this.old) {
      const entry = (noun === "proxy" ? this.#proxies : this.#visitors).get(name);
      if (entry) return { json: reported(noun === "proxy" ? "proxies" : "visitors", entry.conf) };
      return { status: 404, json: { Code: 404, Msg: `${noun} "${name}" not found` } };
    }
    const section = /^\/api\/store\/(proxies|visitors)$/.exec(path)?.[1];
    if (!section || !this.#common.store) return { status: 404, text: "404 page not found\n" };
    return { json: { [section]: this.#store[section].map((conf) => reported(section, conf)) } };
  }

  async close() {
    await this.stop();
    await this.frps.close();
  }
}

/**
 * Writes frpc.toml in the instance, with `rest` below the settings, and runs a fake on it until the instance goes.
 * With `loggedIn: false`, frps is down.
 */
export async function startFrp(
  instance: TestInstance,
  rest = "",
  { old = false, loggedIn = true, subDomainHost = "" } = {},
) {
  const frpc = Object.assign(await FakeFrpc.start(), { old });
  Object.assign(frpc.frps, { token: FRP_TOKEN, up: loggedIn, subDomainHost });
  instance.beforeRemoval(() => frpc.close());
  frpc.restart = await restartCommand(instance, () => frpc.runAgain());
  instance.write("frpc.toml", frpc.header + rest, 0o600);
  await frpc.run(instance.path("frpc.toml"), instance.env);
  return frpc;
}

/** A shell script in the place of the binary. Its `verify` refuses a file that holds the text `refuses`. */
export function standInBinary(version = "0.70.1", refuses = "refused-by-verify") {
  return `#!/bin/sh
case "$1" in
  --version) echo ${version} ;;
  verify)
    test -f "$3" || exit 1
    if grep -q -- '${refuses}' "$3"; then echo "cannot load $3: ${refuses}"; exit 1; fi
    echo "frpc: the configuration file $3 syntax is ok" ;;
  *) exit 2 ;;
esac
`;
}

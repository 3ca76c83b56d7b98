import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { TestInstance } from "../support/instance.js";
import { fakeApi, type FakeRequest, listen } from "../support/network.js";
import { loadFrpc } from "./frp-config.js";
import { basicAuth, FakeFrps, relayTcp } from "./frp-server.js";

export const ADMIN_PASSWORD = "admin-password-of-frpc";
export const FRP_TOKEN = "token-shared-with-frps";

/** frpc's admin API, with an frps behind it. A reload restarts only what changed, and answers before frps has. */
export class FakeFrpc {
  /** Behaves like a release before 0.66: no `enabled` key, and `user.` before each name in its status. */
  old = false;
  loggedIn = true;
  requests: FakeRequest[] = [];
  frps: FakeFrps;
  admin;
  #path: string;
  #env: Record<string, string>;
  #common;
  #proxies = new Map<string, any>();
  #visitors = new Map<string, any>();

  /** Takes its ports. It reads no file until `run`. */
  static async start() {
    const frpc = new FakeFrpc();
    frpc.frps = await FakeFrps.start();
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
    [this.#path, this.#env] = [path, env];
    const config = loadFrpc(path, env, { knowsEnabled: !this.old });
    this.#common = config.common;
    await this.#update(config);
    await Promise.all([...this.#proxies.values()].map(({ started }) => started));
  }

  #wireName(name: string) {
    return this.#common.user ? `${this.#common.user}.${name}` : name;
  }

  async #launch(proxy) {
    const { conf } = proxy;
    await sleep(15);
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
    await sleep(15);
    try {
      proxy.remote = await this.frps.register(this.#wireName(conf.name), conf);
      proxy.status = "running";
    } catch (error) {
      Object.assign(proxy, { status: "start error", err: error.message });
    }
  }

  async #update({ proxies, visitors }) {
    if (!this.loggedIn) return;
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
    for (const conf of visitors.filter(
      ({ name, bindPort, type }) => !this.#visitors.has(name) && bindPort > 0 && type !== "sudp",
    )) {
      const route = () => this.frps.admit(this.#wireName(conf.serverName), conf.secretKey);
      this.#visitors.set(conf.name, { conf, relay: await relayTcp(conf.bindPort, route).catch(() => undefined) });
    }
  }

  async #answer({ path, query, headers }: FakeRequest) {
    const { user = "", password = "" } = this.#common?.webServer ?? {};
    if ((user || password) && headers.authorization !== basicAuth(user, password))
      return { status: 401, text: "Unauthorized\n" };
    if (path === "/api/reload") {
      try {
        await this.#update(
          loadFrpc(this.#path, this.#env, { strict: query.get("strictConfig") === "true", knowsEnabled: !this.old }),
        );
        return {};
      } catch (error) {
        return this.old
          ? { status: 400, text: error.message }
          : { status: 400, json: { Code: 400, Msg: `invalid argument: ${error.message}` } };
      }
    }
    if (path !== "/api/status") return { status: 404, text: "404 page not found\n" };
    const json = {};
    for (const { conf, status, err, remote } of this.#proxies.values()) {
      (json[conf.type] ??= []).push({
        name: this.old ? this.#wireName(conf.name) : conf.name,
        type: conf.type,
        status,
        err,
        local_addr: conf.localPort ? `${conf.localIP ?? "127.0.0.1"}:${conf.localPort}` : "",
        plugin: conf.plugin?.type ?? "",
        remote_addr: remote.startsWith(":") ? this.#common.serverAddr + remote : remote,
      });
    }
    return { json };
  }

  async close() {
    await this.#update({ proxies: [], visitors: [] });
    await Promise.all([this.admin.close(), this.frps.close()]);
  }
}

/** Writes frpc.toml in the instance, with `rest` below the settings, and runs a fake on it until the instance goes. */
export async function startFrp(
  instance: TestInstance,
  rest = "",
  options: Partial<Pick<FakeFrpc, "old" | "loggedIn">> = {},
) {
  const frpc = Object.assign(await FakeFrpc.start(), options);
  instance.beforeRemoval(() => frpc.close());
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

import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { startNamespace } from "./namespace.js";
import type { Package } from "./packages.js";

/** The ports are fixed, since the namespace is the test's own. */
const SERVER_URL = "http://127.0.0.1:8080";

const NODE_ENV = {
  TS_DISABLE_PORTMAPPER: "true",
  TS_NO_LOGS_NO_SUPPORT: "true",
  // With only loopback, it would wait for a network.
  TS_ASSUME_NETWORK_UP_FOR_TEST: "true",
  TS_DEBUG_USE_DERP_HTTP: "true",
};

function configIn(dir: string, file: string | undefined) {
  return {
    server_url: SERVER_URL,
    listen_addr: "127.0.0.1:8080",
    metrics_listen_addr: "127.0.0.1:9090",
    unix_socket: join(dir, "headscale.sock"),
    noise: { private_key_path: join(dir, "noise.key") },
    prefixes: { v4: "100.64.0.0/10", v6: "fd7a:115c:a1e0::/48", allocation: "sequential" },
    database: { type: "sqlite", sqlite: { path: join(dir, "db.sqlite") } },
    derp: {
      server: {
        enabled: true,
        region_id: 999,
        region_code: "test",
        stun_listen_addr: "127.0.0.1:3478",
        private_key_path: join(dir, "derp.key"),
      },
      urls: [],
      auto_update_enabled: false,
    },
    dns: { magic_dns: true, base_domain: "tail.example.net", override_local_dns: false },
    policy: file === undefined ? { mode: "database" } : { mode: "file", path: file && join(dir, "policy.hujson") },
    disable_check_updates: true,
    logtail: { enabled: false },
    log: { level: "info" },
    tuning: { batch_change_delay: "50ms" },
  };
}

/** Headscale, and nodes for it, in a network namespace with only loopback. They end with the running test. */
export async function startRealHeadscale(headscale: string, tailscale: Package, { file }: { file?: string } = {}) {
  const dir = mkdtempSync(join(tmpdir(), "netwright-headscale-"));
  const network = await startNamespace(dir);
  onTestFinished(async () => {
    await network.stop();
    rmSync(dir, { recursive: true, force: true });
  });
  const env = { ...NODE_ENV, HOME: dir, TS_LOGS_DIR: dir };
  const config = ["--config", join(dir, "config.yaml")];
  writeFileSync(join(dir, "config.yaml"), JSON.stringify(configIn(dir, file)));
  writeFileSync(join(dir, "policy.hujson"), file ?? "");
  await network.start(headscale, [...config, "serve"], { env, ready: /listening and serving HTTP/ });
  const apiKey = (await network.run(headscale, [...config, "apikeys", "create"], env)).trim();
  const socketOf = (name: string) => join(dir, `${name}.sock`);

  /** Starts a node, and returns the arguments that log it in. */
  async function startNode(name: string) {
    const socket = `--socket=${socketOf(name)}`;
    const own = [`--statedir=${join(dir, name)}`, socket, "--syspolicy-file=", "--encrypt-state=false"];
    await network.start(tailscale.bin("tailscaled"), ["--tun=userspace-networking", "--no-logs-no-support", ...own], {
      env,
      ready: /NeedsLogin/,
    });
    return [socket, "up", `--login-server=${SERVER_URL}`, `--hostname=${name}`, "--accept-dns=false"];
  }

  return {
    url: `http://127.0.0.1:${await network.forward(8080)}`,
    apiKey,
    async join(name: string, key: string, routes: string[] = []) {
      const more = [`--auth-key=${key}`, `--advertise-routes=${routes.join(",")}`, "--timeout=60s"];
      await network.run(tailscale.bin("tailscale"), [...(await startNode(name)), ...more], env);
    },
    async startLogin(name: string) {
      const link = /http\S+\/register\/\S+(?=\s)/;
      const up = await network.start(tailscale.bin("tailscale"), await startNode(name), { env, ready: link });
      return link.exec(up.output())[0];
    },
    /** A node hands each connection that it lets in to the same port on loopback, so one server answers for all. */
    async listenOn(ports: number[]) {
      const script = `Promise.all(${JSON.stringify(ports)}.map((port) => new Promise((done) =>
        require("node:net").createServer((socket) => socket.on("error", () => {}).end("hello")).listen(port, "127.0.0.1", done),
      ))).then(() => console.log("up"))`;
      await network.start(process.execPath, ["-e", script], { ready: /up/ });
    },
    /** Whether a TCP connection from a node is greeted. A packet filter drops in silence, so `signal` ends the wait. */
    dial(from: string, address: string, port: number, signal: AbortSignal): Promise<boolean> {
      const headers = { connection: "upgrade", upgrade: "ts-dial", "dial-host": address, "dial-port": port };
      const target = { socketPath: socketOf(from), host: "local-tailscaled.sock", path: "/localapi/v0/dial" };
      return new Promise((done) => {
        request({ ...target, method: "POST", headers, signal, agent: false })
          .on("upgrade", (_reply, socket, head) => {
            const finish = (greeted: boolean) => done(Boolean(socket.destroy()) && greeted);
            if (head.length > 0) return finish(true);
            socket
              .on("data", () => finish(true))
              .on("close", () => finish(false))
              .on("error", () => finish(false));
          })
          .on("response", (reply) => done(!reply.resume()))
          .on("error", () => done(false))
          .end();
      });
    },
  };
}

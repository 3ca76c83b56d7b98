import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { dirname } from "node:path";
import { stringify } from "smol-toml";
import { vi } from "vitest";
import { loadFrpc } from "../../fakes/frp-config.js";
import { basicAuth } from "../../fakes/frp-server.js";
import { ADMIN_PASSWORD, FRP_TOKEN } from "../../fakes/frp.js";
import { restartCommand } from "../../fakes/restart-command.js";
import type { TestInstance } from "../../support/instance.js";
import { freePort } from "../../support/network.js";
import { startServer } from "./process.js";
import { providedProgram } from "./servers.js";

const [frpcProgram, frpsProgram] = [await providedProgram("frpc"), await providedProgram("frps")];

/** Undefined when either program is missing: `describe.skipIf(!realFrp)`. */
export const realFrp = frpcProgram && frpsProgram && { frpc: frpcProgram.path, frps: frpsProgram.path };

async function freeAddress() {
  const port = await freePort();
  return { port, url: `http://127.0.0.1:${port}` };
}

/** A STUN server on two loopback ports, so that xtcp never asks the public one that frpc names by default. */
async function startStun() {
  const sockets = [createSocket("udp4"), createSocket("udp4")];
  await Promise.all(sockets.map((socket) => once(socket.bind(0, "127.0.0.1"), "listening")));
  const attribute = (type: number, port: number) => [
    type >> 8,
    type & 255,
    0,
    8,
    0,
    1,
    port >> 8,
    port & 255,
    127,
    0,
    0,
    1,
  ];
  const answer = (socket: Socket, other: Socket) =>
    socket.on("message", (request, from) => {
      const [mappedAddress, otherAddress] = [attribute(0x0001, from.port), attribute(0x802c, other.address().port)];
      const reply = [1, 1, 0, 24, ...request.subarray(4, 20), ...mappedAddress, ...otherAddress];
      socket.send(Buffer.from(reply), from.port, "127.0.0.1");
    });
  answer(sockets[0], sockets[1]);
  answer(sockets[1], sockets[0]);
  return { address: `127.0.0.1:${sockets[0].address().port}`, close: () => sockets.forEach((each) => each.close()) };
}

/** frps on loopback, with every kind of virtual host and its dashboard. */
class RealFrps {
  readonly user = "dashboard";
  readonly password = "dashboard-password";
  port: number;
  vhost;
  vhostHttps;
  tcpmux;
  dashboard;
  #file: string;
  #process;

  async prepare(instance: TestInstance, subDomainHost: string) {
    this.port = await freePort();
    for (const name of ["vhost", "vhostHttps", "tcpmux", "dashboard"]) this[name] = await freeAddress();
    const settings = {
      bindAddr: "127.0.0.1",
      bindPort: this.port,
      vhostHTTPPort: this.vhost.port,
      vhostHTTPSPort: this.vhostHttps.port,
      tcpmuxHTTPConnectPort: this.tcpmux.port,
      subDomainHost,
      auth: { token: FRP_TOKEN },
      webServer: { port: this.dashboard.port, user: this.user, password: this.password },
    };
    instance.write("server/frps.toml", stringify(settings), 0o600);
    this.#file = instance.path("server/frps.toml");
  }

  async start() {
    this.#process = await startServer(realFrp.frps, ["-c", this.#file], { ready: this.dashboard.port });
  }

  async stop() {
    await this.#process?.stop();
  }
}

/** frpc with an frps behind it, in the shape of `FakeFrpc`. */
export class RealFrpc {
  frps = new RealFrps();
  admin;
  /** For `frp.restart`. */
  restart: string[];
  restarts = 0;
  stun;
  #process;
  #started: [string, Record<string, string>];

  /** The settings that a file needs for this frpc. */
  get settings() {
    return {
      serverAddr: "127.0.0.1",
      serverPort: this.frps.port,
      loginFailExit: false,
      natHoleStunServer: this.stun.address,
      auth: { token: FRP_TOKEN },
      webServer: { port: this.admin.port, user: "admin", password: ADMIN_PASSWORD },
    };
  }

  /** The same, as the first lines of a TOML file. */
  get header() {
    const { auth, webServer, ...plain } = this.settings;
    const lines = (prefix: string, table: object) =>
      Object.entries(table).map(([key, value]) => `${prefix}${key} = ${JSON.stringify(value)}\n`);
    return [...lines("", plain), ...lines("auth.", auth), ...lines("webServer.", webServer)].join("");
  }

  /** Like `frpc -c path`, run in the file's folder. It does not wait for the login. */
  async run(path: string, env: Record<string, string> = {}) {
    await this.stop();
    this.#started = [path, env];
    this.#process = await startServer(realFrp.frpc, ["-c", path], { cwd: dirname(path), env, ready: this.admin.port });
  }

  /** The frpc that runs now. */
  get process() {
    return this.#process;
  }

  async runAgain() {
    this.restarts++;
    await this.run(...this.#started);
  }

  /** The proxies in frpc's own status. */
  async status(): Promise<any[]> {
    const headers = { authorization: basicAuth("admin", ADMIN_PASSWORD) };
    return Object.values(await (await fetch(`${this.admin.url}/api/status`, { headers })).json()).flat();
  }

  /** Waits until frpc has logged in, and frps has answered for each of its proxies that has no health check. */
  async settled() {
    const { proxies } = loadFrpc(...this.#started);
    const awaited = proxies.filter(({ healthCheck }) => !healthCheck).map(({ name }) => name);
    const headers = { authorization: basicAuth(this.frps.user, this.frps.password) };
    const isSettled = async () => {
      const { clientCounts } = await (await fetch(`${this.frps.dashboard.url}/api/serverinfo`, { headers })).json();
      const answered = (await this.status()).filter(({ status }) => /running|start error/.test(status));
      return clientCounts > 0 && awaited.every((name) => answered.some((proxy) => proxy.name === name));
    };
    await vi.waitUntil(isSettled, { timeout: 60_000, interval: 25 });
  }

  async stop() {
    await this.#process?.stop();
  }

  async close() {
    await this.stop();
    await this.frps.stop();
    this.stun.close();
  }
}

/**
 * Writes frpc.toml in the instance, with `rest` below the settings, and runs frps and frpc on loopback until the
 * instance goes. Neither program is put where netwright would find it. With `loggedIn: false`, frps is not started.
 */
export async function startFrp(instance: TestInstance, rest = "", { loggedIn = true, subDomainHost = "" } = {}) {
  const frpc = new RealFrpc();
  frpc.stun = await startStun();
  instance.beforeRemoval(() => frpc.close());
  frpc.restart = await restartCommand(instance, () => frpc.runAgain());
  await frpc.frps.prepare(instance, subDomainHost);
  if (loggedIn) await frpc.frps.start();
  frpc.admin = { ...(await freeAddress()), close: () => frpc.stop() };
  instance.write("frpc.toml", frpc.header + rest, 0o600);
  await frpc.run(instance.path("frpc.toml"), instance.env);
  if (loggedIn) await frpc.settled();
  return frpc;
}

import { once } from "node:events";
import { connect, createServer, type NetConnectOpts } from "node:net";
import { join } from "node:path";
import { run } from "./cache.js";
import { startServer, type StartOptions } from "./process.js";

const RELAY = `
  const net = require("node:net");
  net.createServer((outer) => {
    const inner = net.connect(Number(process.argv[2]), "127.0.0.1").on("error", () => outer.destroy());
    outer.on("error", () => inner.destroy()).pipe(inner).pipe(outer);
  }).listen(process.argv[1], () => console.log("up"));`;

const RELAY_OUT = `
  const net = require("node:net");
  net.createServer((inner) => {
    const outer = net.connect(process.argv[1]).on("error", () => inner.destroy());
    inner.on("error", () => outer.destroy()).pipe(outer).pipe(inner);
  }).listen(Number(process.argv[2]), "127.0.0.1", () => console.log("up"));`;

function relayTo(target: NetConnectOpts) {
  return createServer((near) => {
    const far = connect(target).on("error", () => near.destroy());
    near
      .on("error", () => far.destroy())
      .pipe(far)
      .pipe(near);
  });
}

/** Throws, with the reason, where this user cannot make a network namespace. */
export async function requireNamespaces() {
  await run("unshare", ["--map-root-user", "--net", "ip", "link", "set", "lo", "up"]);
}

/** A network with nothing but its own loopback, for servers that would otherwise call out. `dir` holds its sockets. */
export async function startNamespace(dir: string) {
  const script = "ip link set lo up && echo up && exec sleep 3600";
  const holder = await startServer("unshare", ["--map-root-user", "--net", "sh", "-c", script], { ready: /up/ });
  const enter = ["--target", String(holder.pid), "--user", "--net", "--preserve-credentials"];
  const stops: (() => unknown)[] = [holder.stop];

  async function start(program: string, args: string[], options: StartOptions) {
    const server = await startServer("nsenter", [...enter, program, ...args], options);
    stops.unshift(server.stop);
    return server;
  }

  return {
    start,
    /** The arguments of `nsenter` that lead into it. */
    enter,
    run: (program: string, args: string[], env?: object) => run("nsenter", [...enter, program, ...args], { env }),
    /** A free loopback port outside that leads to `port` inside. */
    async forward(port: number): Promise<number> {
      const socket = join(dir, `relay-${port}.sock`);
      await start(process.execPath, ["-e", RELAY, socket, String(port)], { ready: /up/ });
      const server = relayTo({ path: socket });
      await once(server.listen(0, "127.0.0.1"), "listening");
      stops.unshift(() => server.close());
      return server.address().port;
    },
    /** Lets programs inside reach one loopback port outside, under the same number. */
    async admit(port: number) {
      const socket = join(dir, `admit-${port}.sock`);
      const server = relayTo({ host: "127.0.0.1", port });
      await once(server.listen(socket), "listening");
      stops.unshift(() => server.close());
      await start(process.execPath, ["-e", RELAY_OUT, socket, String(port)], { ready: /up/ });
    },
    async stop() {
      for (const stop of stops) await stop();
    },
  };
}

// Real connections from outside to a machine with a firewall, and how to compare their outcome with the map.

import { connect } from "node:net";
import { json } from "node:stream/consumers";

export const ADDRESS = { 4: "203.0.113.7", 6: "2001:db8::7" };
export const CALLERS = {
  4: ["203.0.113.9", "198.51.100.9", "10.1.2.3", "192.168.7.7", "192.0.2.9"],
  6: ["2001:db8::9", "2001:db8:5::9"],
};

export interface Call {
  protocol: string;
  from: string;
  host: string;
  port: number;
}

/** Each server answers with the address and port at which it was reached. */
export const SERVERS = `
  const [net, dgram] = [require("node:net"), require("node:dgram")];
  Promise.all(JSON.parse(process.argv[1]).map(([protocol, host, port]) => new Promise((up) => {
    const tell = (socket) => socket.on("error", () => {}).end(socket.localAddress.replace("::ffff:", "") + " " + port);
    if (protocol === "tcp") return net.createServer(tell).listen(port, host, up);
    const server = dgram.createSocket("udp4");
    server.on("message", (_, peer) => server.send("${ADDRESS[4]} " + port, peer.port, peer.address)).bind(port, host, up);
  }))).then(() => console.log("up"));`;

/** No port is used twice, since the kernel would remember what it did with the earlier connection. */
export const CALLER = `
  const [net, dgram, { json }] = [require("node:net"), require("node:dgram"), require("node:stream/consumers")];
  const nextPorts = {};
  const call = ({ protocol, from, host, port }, ms) => new Promise((done) => {
    const localPort = (nextPorts[from] = (nextPorts[from] ?? 40000) + 1);
    const socket = protocol === "tcp" ? net.connect({ host, port, localAddress: from, localPort }) : dgram.createSocket("udp4");
    if (protocol === "udp") socket.bind(localPort, from, () => socket.send("hello", port, host));
    const end = (answer) => { clearTimeout(timer); socket.destroy?.() ?? socket.close(); done(answer); };
    const timer = setTimeout(() => setImmediate(() => timer.isOver || end(null)), ms);
    const last = (answer) => { if (!timer.isOver) end(answer); timer.isOver = true; };
    socket.on(protocol === "tcp" ? "data" : "message", (data) => last(String(data))).on("error", () => last(null));
  });
  net.createServer({ allowHalfOpen: true }, async (client) => {
    const { calls, ms } = await json(client.iterator({ destroyOnReturn: false }));
    client.end(JSON.stringify(await Promise.all(calls.map((own) => call(own, ms)))));
  }).listen(process.argv[1], () => console.log("up"));`;

/** Gives the callers their addresses on the outside's eth0. */
export const OUTSIDE_ADDRESSES = [
  ...CALLERS[4].map((address) => `ip address add ${address}/24 dev eth0`),
  ...CALLERS[6].map((address) => `ip address add ${address}/64 dev eth0 nodad`),
].join("\n");

/** Asks the `CALLER` at a socket. For each call it gives the "address port" that answered within `ms`, or null. */
export function callFrom(socket: string, calls: Call[], ms: number): Promise<(string | null)[]> {
  return json(connect(socket).end(JSON.stringify({ calls, ms })));
}

export const callsTo = (protocol: string, family: 4 | 6, ports: number[]): Call[] =>
  ports.flatMap((port) => CALLERS[family].map((from) => ({ protocol, from, host: ADDRESS[family], port })));

export const portOf = (address: string) => Number(address.replace(/.*:/, ""));

/** Where the map and the answers differ. */
export function differences(rows, calls: Call[], answers: (string | null)[]): string[] {
  const explained = new Set<Call>();
  const wrong = rows.flatMap(({ entry, target, firewall }) => {
    const reached = calls.flatMap((call, index) => {
      if (!entry.startsWith(call.protocol) || call.port !== portOf(entry)) return [];
      const isTarget = portOf(target) === Number(answers[index]?.split(" ")[1]);
      if (isTarget) explained.add(call);
      return isTarget;
    });
    const real = reached.every(Boolean) ? "open" : reached.includes(true) ? "limited" : "blocked";
    return firewall === real || firewall === "unknown" ? [] : `${entry} to ${target} is ${real}, and not ${firewall}`;
  });
  const missing = calls.filter((call, index) => answers[index] && !explained.has(call));
  return [...wrong, ...missing.map(({ port }) => `port ${port} answers, and has no row`)];
}

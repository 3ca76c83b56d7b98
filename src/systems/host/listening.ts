import type { Context } from "../../changes/context.js";
import { Failure } from "../../errors.js";
import { joinHostPort } from "../../formats/address.js";
import { listeningSockets, procFolder, type Socket } from "../../host/socket-table.js";
import type { Instance } from "../../instance/instance.js";
import type { Exposure } from "../exposure-source.js";
import { sensitiveService } from "../sensitive-ports.js";
import { OwnAddresses } from "./addresses.js";
import { programsAt } from "./programs.js";

export type Listening = Omit<Socket, "inode">;

export const entryOf = ({ protocol, host, port }: Listening): string => `${protocol}://${joinHostPort(host, port)}`;

export async function allSockets({ env }: Instance): Promise<Socket[]> {
  const proc = procFolder(env);
  const [tcp, udp = []] = await Promise.all([listeningSockets(proc, "tcp"), listeningSockets(proc, "udp")]);
  if (!tcp) throw new Failure("unavailable", `Listening sockets are read from ${proc}/net, which only Linux has.`);
  return [...tcp, ...udp];
}

/** It has no `endpoint`, so it is neither probed nor followed. */
function rowOf(socket: Listening, addresses: OwnAddresses): Exposure {
  const { host, port } = socket;
  return {
    audience: addresses.audienceOf(host),
    entry: entryOf(socket),
    hops: [],
    target: joinHostPort(host, port),
    ports: [{ low: port, high: port }],
    protectionUnknown: true,
    live: true,
  };
}

/** One row for each socket that listens beyond loopback. The workers of one program may each have a socket there. */
export async function socketRows({ instance, registry }: Context, sockets: readonly Socket[]): Promise<Exposure[]> {
  const addresses = new OwnAddresses();
  const open = [...new Map(sockets.map((socket) => [entryOf(socket), socket])).values()]
    .filter(({ host }) => addresses.audienceOf(host) !== "local")
    .toSorted((a, b) => a.port - b.port);
  const [programOf, reserved] = await Promise.all([
    programsAt(
      procFolder(instance.env),
      open.map(({ inode }) => inode),
    ),
    registry.reservedEndpoints(instance),
  ]);
  const own = reserved.filter(({ host }) => addresses.resolve(host).length > 0);
  const byPort = ({ protocol, port }: Listening): string | undefined =>
    protocol === "tcp" ? (own.find((admin) => admin.port === port)?.what ?? sensitiveService(port)) : undefined;
  return open.map((socket) => {
    const { program, sensitive = byPort(socket) } = programOf(socket.inode);
    return { ...rowOf(socket, addresses), program, sensitive };
  });
}

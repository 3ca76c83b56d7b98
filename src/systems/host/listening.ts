import type { Context } from "../../changes/context.js";
import { Failure } from "../../errors.js";
import { joinHostPort } from "../../formats/address.js";
import { listeningSockets, procFolder, type Socket } from "../../host/socket-table.js";
import type { Instance } from "../../instance/instance.js";
import type { Route } from "../../routes/route.js";
import { type Sensitive, sensitivePort } from "../../routes/sensitive.js";
import { OwnAddresses } from "./addresses.js";
import { type Container, type Listening, publishedPorts } from "./docker.js";
import { type Occupant, programsAt } from "./programs.js";

export const entryOf = ({ protocol, host, port }: Listening): string => `${protocol}://${joinHostPort(host, port)}`;

export async function allSockets({ env }: Instance): Promise<Socket[]> {
  const proc = procFolder(env);
  const [tcp, udp = []] = await Promise.all([listeningSockets(proc, "tcp"), listeningSockets(proc, "udp")]);
  if (!tcp) throw new Failure("unavailable", `Listening sockets are read from ${proc}/net, which only Linux has.`);
  return [...tcp, ...udp];
}

/** It has no `endpoint`, so it is neither probed nor followed. */
function rowOf(socket: Listening, occupant: Occupant, addresses: OwnAddresses): Route {
  const { protocol, host, port } = socket;
  return {
    ...occupant,
    audience: addresses.audienceOf(host),
    entry: entryOf(socket),
    hops: [],
    target: joinHostPort(host, port),
    ports: [{ low: port, high: port }, ...(occupant.ports ?? [])],
    protectionUnknown: true,
    live: true,
    isSocket: true,
    listener: { protocol, hosts: [host], port },
    openedBy: occupant.container ? "docker" : undefined,
  };
}

/**
 * One row for each socket that listens beyond loopback, and for each port that Docker publishes there, which needs no
 * socket. The workers of one program may each have a socket at one address.
 */
export async function socketRows(
  { instance, registry }: Context,
  sockets: readonly Socket[],
  containers: readonly Container[],
): Promise<Route[]> {
  const addresses = new OwnAddresses();
  const all = [...sockets, ...publishedPorts(containers)];
  const open = [...new Map(all.map((socket) => [entryOf(socket), socket])).values()]
    .filter(({ host }) => addresses.audienceOf(host) !== "local")
    .toSorted((a, b) => a.port - b.port);
  const owned = open.filter((socket) => "inode" in socket);
  const [programOf, reserved] = await Promise.all([
    programsAt(procFolder(instance.env), owned),
    registry.reservedEndpoints(instance),
  ]);
  const own = reserved.filter(({ host }) => addresses.resolve(host).length > 0);
  const byPort = ({ protocol, port }: Listening, { identified }: Occupant): Sensitive | undefined => {
    if (protocol !== "tcp") return undefined;
    const what = own.find((admin) => admin.port === port)?.what;
    if (what) return { class: "admin", what };
    return identified ? undefined : sensitivePort(port);
  };
  return open.map((socket) => {
    const occupant = "inode" in socket ? programOf(socket) : socket.occupant;
    return rowOf(
      socket,
      { ...occupant, sensitive: occupant.sensitive ?? byPort(socket, occupant), identified: true },
      addresses,
    );
  });
}

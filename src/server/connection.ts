import { AsyncLocalStorage } from "node:async_hooks";
import type { Socket } from "node:net";
import type { Connection, Context } from "../changes/context.js";
import type { Environment } from "../instance/instance.js";

const plain = (address = ""): string => address.replace(/^::ffff:(?=\d+\.)/i, "");

/** sshd sets SSH_CONNECTION to the client's address and port, then the server's. SSH_CLIENT lacks the server's address. */
export function sshConnection(env: Environment): Connection | undefined {
  const text = env.SSH_CONNECTION ?? env.SSH_CLIENT ?? "";
  const [peer, , ...server] = text.trim().split(" ");
  const [port, localAddress] = server.toReversed();
  if (!port) return undefined;
  return {
    id: `ssh ${text}`,
    peer: plain(peer),
    localAddress: plain(localAddress),
    localPort: Number(port),
  };
}

type Arrival = Pick<Context, "connection" | "connectedAt">;

const arrivals = new WeakMap<Socket, Arrival>();

/** The HTTP connection whose request is being handled. */
export const httpArrival = new AsyncLocalStorage<Arrival>();

/** Call it as soon as the socket is accepted; later calls give the same answer. */
export function arrivalOf(socket: Socket): Arrival {
  const { remoteAddress, remotePort, localAddress, localPort = 0 } = socket;
  const id = `http ${remoteAddress} ${remotePort} ${localPort}`;
  const connection = { id, peer: plain(remoteAddress), localAddress: plain(localAddress), localPort };
  const arrival = arrivals.get(socket) ?? { connection, connectedAt: Date.now() };
  arrivals.set(socket, arrival);
  return arrival;
}

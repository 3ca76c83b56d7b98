// Version 2 of HAProxy's PROXY protocol, which frpc speaks: a connection begins with the address of its real client.

import type { Server, Socket } from "node:net";
import ipaddr from "ipaddr.js";
import { plainAddress } from "../builtin/client-address.js";

const SIGNATURE = Buffer.from("\r\n\r\n\0\r\nQUIT\n", "latin1");
const FIXED_BYTES = 16;
const VERSION_2_PROXY = 0x21;
/** By the byte that names the family and TCP. */
const ADDRESS_BYTES = new Map([
  [0x11, 4],
  [0x21, 16],
]);
const PATIENCE_MS = 10_000;

/** Undefined while more bytes are needed. A connection that begins otherwise has a header of no length. */
export function parseProxyHeader(bytes: Buffer): { length: number; client?: string } | undefined {
  const compared = Math.min(bytes.length, SIGNATURE.length);
  if (!bytes.subarray(0, compared).equals(SIGNATURE.subarray(0, compared))) return { length: 0 };
  const length = bytes.length < FIXED_BYTES ? Infinity : FIXED_BYTES + bytes.readUInt16BE(14);
  if (bytes.length < length) return undefined;
  const size = bytes[12] === VERSION_2_PROXY ? ADDRESS_BYTES.get(bytes[13] ?? 0) : undefined;
  if (!size || length < FIXED_BYTES + 2 * size + 4) return { length };
  const source = ipaddr.fromByteArray([...bytes.subarray(FIXED_BYTES, FIXED_BYTES + size)]);
  return { length, client: plainAddress(source.toString()) };
}

/** Takes the header off each connection before the server sees it, and notes its client in `clients`. */
export function readProxyHeaders(server: Server, clients: WeakMap<object, string | undefined>): Server {
  const listeners = server.listeners("connection");
  const passOn = (socket: Socket): void => listeners.forEach((listener) => listener.call(server, socket));
  return server.removeAllListeners("connection").on("connection", (socket: Socket) => {
    // A declined upgrade comes here again, and what follows the first header is the client's own.
    if (clients.has(socket)) return passOn(socket);
    const drop = (): void => void socket.destroy();
    const tooLong = setTimeout(drop, PATIENCE_MS).unref();
    let bytes = Buffer.alloc(0);
    const take = (chunk: Buffer): void => {
      bytes = Buffer.concat([bytes, chunk]);
      const header = parseProxyHeader(bytes);
      if (!header) return;
      clearTimeout(tooLong);
      clients.set(socket, header.client);
      socket.off("data", take).pause().unshift(bytes.subarray(header.length));
      passOn(socket.resume());
    };
    socket.on("error", drop).on("data", take);
  });
}

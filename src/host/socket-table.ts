import { readFile } from "node:fs/promises";
import { endianness } from "node:os";
import ipaddr from "ipaddr.js";
import { errnoOf } from "../errors.js";
import type { Endpoint } from "../formats/address.js";
import type { Environment } from "../instance/instance.js";

export type Protocol = "tcp" | "udp";

export interface Socket extends Endpoint {
  protocol: Protocol;
  /** "0" for a socket of the kernel's own, such as WireGuard's. */
  inode: string;
}

/** Where the kernel shows its sockets and processes. */
export const procFolder = (env: Environment): string => env.NETWRIGHT_PROC || "/proc";

// The columns: number, local address, peer, state, queues, timer, retransmits, user, timeout, inode.
const rowsInState = (state: string): RegExp =>
  new RegExp(`^ *\\d+: ([\\dA-F]{8}|[\\dA-F]{32}):([\\dA-F]{4}) 0+:0000 ${state}(?: +\\S+){5} +(\\d+)`, "gm");

/** A UDP socket that takes packets from anyone is in the state "closed", with no peer. */
const LISTENING = { tcp: rowsInState("0A"), udp: rowsInState("07") };

/** The kernel prints each 32 bits of an address in the machine's byte order. */
function addressOf(hex: string): string {
  const bytes = Buffer.from(hex, "hex");
  return ipaddr
    .process(ipaddr.fromByteArray([...(endianness() === "LE" ? bytes.swap32() : bytes)]).toString())
    .toString();
}

export function parseSocketTable(text: string, protocol: Protocol): Socket[] {
  const addresses = new Map<string, string>();
  return Array.from(text.matchAll(LISTENING[protocol]), ([, hex = "", port = "", inode = ""]) => {
    const host = addresses.get(hex) ?? addressOf(hex);
    addresses.set(hex, host);
    return { protocol, host, port: Number.parseInt(port, 16), inode };
  });
}

function readTable(proc: string, name: string): Promise<string | undefined> {
  return readFile(`${proc}/net/${name}`, "utf8").catch((error: unknown) => {
    if (errnoOf(error) === "ENOENT") return undefined;
    throw error;
  });
}

/** What listens in this network namespace. Undefined on a system that has no such tables, which is any but Linux. */
export async function listeningSockets(proc: string, protocol: Protocol): Promise<Socket[] | undefined> {
  // Without IPv6 the second table is absent.
  const [v4, v6 = ""] = await Promise.all([readTable(proc, protocol), readTable(proc, `${protocol}6`)]);
  return v4 === undefined ? undefined : parseSocketTable(`${v4}\n${v6}`, protocol);
}

const ESTABLISHED = /^ *\d+: \S+ ([\dA-F]{8}|[\dA-F]{32}):([\dA-F]{4}) 01(?: +\S+){5} +(\d+)/gm;

/** The TCP connections that are open in this network namespace. */
export async function openConnections(proc: string): Promise<{ peer: Endpoint; inode: string }[]> {
  const tables = await Promise.all([readTable(proc, "tcp"), readTable(proc, "tcp6")]);
  return Array.from(tables.join("\n").matchAll(ESTABLISHED), ([, hex = "", port = "", inode = ""]) => ({
    peer: { host: addressOf(hex), port: Number.parseInt(port, 16) },
    inode,
  }));
}

/** The inode of each Unix socket that accepts connections, by its path. */
export async function unixListeners(proc: string): Promise<Map<string, string>> {
  const rows = ((await readTable(proc, "unix")) ?? "").matchAll(/^\S+ \S+ \S+ 00010000 \S+ \S+ +(\d+) (.+)$/gm);
  return new Map(Array.from(rows, ([, inode = "", path = ""]) => [path, inode]));
}

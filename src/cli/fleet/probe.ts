// Tries a host's own ports from this machine, which shows what routers and cloud firewalls do to them. A connection is
// opened and closed, and nothing is sent over it.

import { connect, isIP } from "node:net";
import pMap from "p-map";
import { errnoOf } from "../../errors.js";
import { type Endpoint, isLoopback, joinHostPort, normalizeHost } from "../../formats/address.js";
import { cached } from "../../formats/maps.js";
import { runCommand } from "../../host/run-command.js";
import { audienceOfAddress, isWildcard } from "../../systems/host/addresses.js";
import { sshCommand } from "../ssh/target.js";
import type { FleetHost } from "./hosts.js";

export interface ProbedRow {
  system: string;
  audience: string;
  entry: string;
  firewall?: string;
}

export interface Probe {
  /** Where the connection went. */
  address?: string;
  result: "answers" | "refused" | "silent" | "failed" | "skipped";
  /** Why it failed or was skipped. */
  reason?: string;
  /** Set when it answers to more callers than the host knows of. */
  warning?: string;
}

const PATIENCE_MS = 3000;
const AT_A_TIME = 32;
/** For each host. */
const MOST_PORTS = 1000;

/** The name at which ssh finds the host. Undefined behind a jump host, where it may mean another machine than here. */
async function directName(host: FleetHost): Promise<string | undefined> {
  const { command, args } = sshCommand(host, "true");
  const { stdout } = await runCommand([command, "-G", ...args], { timeoutMs: 15_000 });
  return /^proxy(jump|command) (?!none$)/m.test(stdout) ? undefined : /^hostname (\S+)/m.exec(stdout)?.[1];
}

function knock({ host, port }: Endpoint): Promise<Probe & { peer?: string }> {
  const address = joinHostPort(host, port);
  return new Promise((resolve) => {
    const socket = connect({ host, port, timeout: PATIENCE_MS });
    const end = (probe: Probe & { peer?: string }): void => {
      socket.destroy();
      resolve({ address, ...probe });
    };
    socket.once("connect", () => end({ result: "answers", peer: socket.remoteAddress }));
    socket.once("timeout", () => end({ result: "silent" }));
    socket.once("error", (error) => {
      const reason = errnoOf(error);
      end(reason === "ECONNREFUSED" ? { result: "refused" } : { result: "failed", reason });
    });
  });
}

/**
 * Where to try a row, or why not. A private address may be another machine's in this network, so only a public one is
 * taken from the host's answer.
 */
function placeOf({ entry }: ProbedRow, name: string | undefined): Endpoint | string {
  // Of a range of ports, the first is tried.
  const [, own = "", port] = /^(?:tcp|https?):\/\/([^/]*):(\d{1,5})(?:[-/]|$)/.exec(entry) ?? [];
  if (port === undefined || Number(port) > 65_535) return "only TCP ports are tried";
  const address = normalizeHost(own);
  const isPublic = isIP(address) !== 0 && !isWildcard(address) && audienceOfAddress(address) === "internet";
  const host = isPublic ? address : name;
  return host === undefined ? "ssh does not reach the host directly" : { host, port: Number(port) };
}

function warningOf({ audience, firewall }: ProbedRow, peer: string): string | undefined {
  if (isLoopback(peer)) return undefined;
  if (firewall === "blocked") return "The port answers, though the host's firewall was read as blocking this entry.";
  if (audience === "internet" || audienceOfAddress(peer) !== "internet") return undefined;
  return `The port answers at the public address ${peer}, though the host takes its audience to be ${audience}.`;
}

export const isOwnPort = ({ system, audience }: ProbedRow): boolean => system === "host" && audience !== "local";

/** The rows, with a `probe` on each that is a port of the host itself. */
export async function withProbes<Row extends ProbedRow>(
  host: FleetHost,
  rows: readonly Row[],
): Promise<(Row & { probe?: Probe })[]> {
  const name = await directName(host);
  const knocks = new Map<string, ReturnType<typeof knock>>();
  const probeOf = async (row: Row): Promise<Probe> => {
    const place = placeOf(row, name);
    if (typeof place === "string") return { result: "skipped", reason: place };
    const key = joinHostPort(place.host, place.port);
    if (knocks.size >= MOST_PORTS && !knocks.has(key)) {
      return { result: "skipped", reason: `only ${MOST_PORTS} ports of a host are tried` };
    }
    const { peer, ...probe } = await cached(knocks, key, () => knock(place));
    return { ...probe, warning: peer && warningOf(row, peer) };
  };
  return pMap(rows, async (row) => (isOwnPort(row) ? { ...row, probe: await probeOf(row) } : row), {
    concurrency: AT_A_TIME,
  });
}

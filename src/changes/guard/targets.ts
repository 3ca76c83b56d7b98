import { networkInterfaces } from "node:os";
import { posix } from "node:path";
import ipaddr from "ipaddr.js";
import { type Endpoint, isLoopback, joinHostPort, normalizeHost } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import type { Context } from "../context.js";
import { guardOf, matchesPattern, refusal } from "./guard.js";

/** An entry of `guard.allowTargets`: a name, a pattern, an address or a network, and its ports. */
export interface TargetRange {
  hosts: string;
  from: number;
  to: number;
}

/** `host`, `*.lan`, `10.0.0.0/24` or `[::1]`, with `:port` or `:from-to` after it. */
function parseEntry(entry: string): TargetRange {
  const match = /^(\[.*\]|[^:]*):(\d+)(?:-(\d+))?$/.exec(entry);
  const hosts = (match?.[1] ?? entry).replace(/^\[(.*)\]$/, "$1").toLowerCase();
  return match ? { hosts, from: Number(match[2]), to: Number(match[3] ?? match[2]) } : { hosts, from: 0, to: 65_535 };
}

function coversHost(hosts: string, host: string): boolean {
  if (ipaddr.isValidCIDR(hosts)) {
    if (!ipaddr.isValid(host)) return false;
    const [address, range] = [ipaddr.process(host), ipaddr.parseCIDR(hosts)];
    return address.kind() === range[0].kind() && address.match(range);
  }
  if (!hosts.includes("*")) return normalizeHost(hosts) === host || (isLoopback(hosts) && isLoopback(host));
  // "192.168.*" means addresses; it must not match the name 192.168.evil.com.
  return matchesPattern(hosts, host) && (!/^[\d.]+\*/.test(hosts) || ipaddr.isValid(host));
}

function coversRange(outer: TargetRange, { hosts, from, to }: TargetRange): boolean {
  if (from < outer.from || to > outer.to) return false;
  if (outer.hosts === hosts || outer.hosts === "*") return true;
  if (!ipaddr.isValidCIDR(hosts)) return coversHost(outer.hosts, hosts.includes("*") ? hosts : normalizeHost(hosts));
  const [start, bits] = ipaddr.parseCIDR(hosts);
  return (
    ipaddr.isValidCIDR(outer.hosts) &&
    ipaddr.parseCIDR(outer.hosts)[1] <= bits &&
    coversHost(outer.hosts, start.toString())
  );
}

/** Whether these entries of `guard.allowTargets` already allow all that `entry` would. */
export function allowsEntry(entries: readonly string[], entry: string): boolean {
  const isSocket = entry.startsWith("unix:");
  const alike = entries.filter((other) => other.startsWith("unix:") === isSocket);
  if (isSocket) return alike.some((pattern) => matchesPattern(pattern, entry));
  const range = parseEntry(entry);
  // Naming one port of this machine is what opens an admin port.
  const namesPort = range.from === range.to && isThisMachine(range.hosts);
  return alike.map(parseEntry).some((other) => coversRange(other, range) && (!namesPort || other.from === other.to));
}

export function isThisMachine(host: string): boolean {
  if (isLoopback(host) || host === "0.0.0.0" || host === "::") return true;
  return Object.values(networkInterfaces()).some((addresses) => addresses?.some(({ address }) => address === host));
}

export const isSameHost = (a: string, b: string): boolean => a === b || (isThisMachine(a) && isThisMachine(b));

/** Whether the guard lets netwright connect to this endpoint: loopback, or covered by `guard.allowTargets`. */
export function isTargetAllowed(instance: Instance, endpoint: Endpoint): boolean {
  const host = normalizeHost(endpoint.host);
  const listed = guardOf(instance)
    .allowTargets.map(parseEntry)
    .some(({ hosts, from, to }) => endpoint.port >= from && endpoint.port <= to && coversHost(hosts, host));
  return host !== "" && (listed || isLoopback(host));
}

/**
 * Holds a new target to the guard. Do not call it for a target that the entry already has.
 * `sendsHost` is the Host header that every request of the route will carry, if the route fixes one.
 */
export async function checkTarget(context: Context, endpoint: Endpoint, sendsHost?: string): Promise<void> {
  const { instance, registry } = context;
  const { port } = endpoint;
  const host = normalizeHost(endpoint.host);
  const address = joinHostPort(host || endpoint.host, port);
  if (!isTargetAllowed(instance, endpoint)) {
    throw refusal(`The target ${address} is not on loopback.`, "allowTargets", address);
  }
  const reserved = (await registry.reservedEndpoints(instance)).find((other) => {
    if (other.port !== port || (sendsHost !== undefined && other.servesHost?.(sendsHost))) return false;
    return isSameHost(normalizeHost(other.host), host);
  });
  // A range or a wildcard never opens a reserved port: the owner has to name it.
  const named = guardOf(instance)
    .allowTargets.map(parseEntry)
    .some(({ hosts, from, to }) => from === port && to === port && coversHost(hosts, host));
  if (reserved && !named) throw refusal(`The target ${address} is ${reserved.what}.`, "allowTargets", address);
}

/** Like `checkTarget`, for a route whose callers choose among several hosts or ports. */
export async function checkTargetRange(context: Context, range: TargetRange): Promise<void> {
  const { from, to } = range;
  const hosts = range.hosts.toLowerCase();
  if (from === to && !/[*/]/.test(hosts)) return checkTarget(context, { host: hosts, port: from });
  const allowed = guardOf(context.instance).allowTargets.map(parseEntry);
  if (isLoopback(hosts) || allowed.some((entry) => coversRange(entry, { hosts, from, to }))) return;
  const entry = `${hosts.includes(":") ? `[${hosts}]` : hosts}:${from}-${to}`;
  throw refusal(`The targets ${entry} are not on loopback.`, "allowTargets", entry);
}

/** A Unix socket is often a daemon's whole API, so none is allowed until it is listed as `unix:PATH`. */
export function checkSocketTarget(instance: Instance, path: string): void {
  const entry = `unix:${posix.normalize(path)}`;
  const sockets = guardOf(instance).allowTargets.filter((pattern) => pattern.startsWith("unix:"));
  if (!sockets.some((pattern) => matchesPattern(pattern, entry))) {
    throw refusal(`The target ${entry} is a Unix socket.`, "allowTargets", entry);
  }
}

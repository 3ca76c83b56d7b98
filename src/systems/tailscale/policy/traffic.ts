import type { Dialect } from "./dialect.js";
import { type Ranges, type Span, intersect, rangesOf, subtract } from "./ranges.js";

/** Protocols and ports on one number line: `protocol * STRIDE + port`. */
export type Traffic = Ranges<number>;

const PORTS = 65_536;
// Wider than the ports, so that the spans of neighbouring protocols never merge.
const STRIDE = 100_000;

export const ICMP = 1;
export const TCP = 6;
export const UDP = 17;
const ICMP_V6 = 58;
const SCTP = 132;

const PROTOCOLS = new Map([
  ["icmp", ICMP],
  ["igmp", 2],
  ["ipv4", 4],
  ["ip-in-ip", 4],
  ["tcp", TCP],
  ["egp", 8],
  ["igp", 9],
  ["udp", UDP],
  ["dccp", 33],
  ["gre", 47],
  ["esp", 50],
  ["ah", 51],
  ["ipv6-icmp", ICMP_V6],
  ["sctp", SCTP],
  ["fc", 133],
]);

export const PROTOCOL_ADVICE = 'use a name such as "tcp", "udp" or "icmp", or a number from 1 to 255';

/** The two ICMPs count as one, since a rule that allows either allows both. */
export function parseProtocol(text: string): number | undefined {
  const number = /^[1-9]\d{0,2}$/.test(text) ? Number(text) : PROTOCOLS.get(text.toLowerCase());
  if (number === undefined || number > 255) return undefined;
  return number === ICMP_V6 ? ICMP : number;
}

export function hasPorts(protocol: number): boolean {
  return protocol === TCP || protocol === UDP || protocol === SCTP;
}

function protocolName(protocol: number): string {
  return [...PROTOCOLS].find(([, number]) => number === protocol)?.[0] ?? String(protocol);
}

function on(protocol: number, [start, end]: Span<number> = [0, PORTS]): Span<number> {
  return [protocol * STRIDE + start, protocol * STRIDE + end];
}

export function packet(protocol: number, port: number): Span<number> {
  return on(protocol, hasPorts(protocol) ? [port, port + 1] : [0, 1]);
}

export const ALL_TRAFFIC: Traffic = [on(ICMP), on(TCP), on(UDP)];

/** Every port of every protocol. */
export const ANY_PACKET: Traffic = [[0, 256 * STRIDE]];

function parsePortRange(text: string, { headscale }: Dialect): Span<number> | string {
  if (text === "*") return [0, PORTS];
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(text) ?? [];
  if (first === undefined) return `"${text}" is not a port; write 22, 80-443 or *`;
  // Headscale refuses port 0, but takes a range that starts there.
  if (Number(first) === 0 && !(headscale && text.includes("-"))) return "ports start at 1; write * for every port";
  if (Number(last) >= PORTS) return `"${text}" goes past the last port, 65535`;
  if (Number(first) > Number(last)) return `the range "${text}" runs backwards`;
  return [Number(first), Number(last) + 1];
}

/** The traffic that a list of ports allows, or what is wrong with it. No protocol means TCP and UDP. */
export function parseTraffic(ports: string, protocol: number | undefined, dialect: Dialect): Traffic | string {
  if (protocol !== undefined && !hasPorts(protocol) && ports !== "*") {
    return `protocol ${protocolName(protocol)} has no ports, so the port must be *`;
  }
  // A device answers ICMP from every source that may send it anything at all.
  const spans = [on(ICMP)];
  for (const item of ports.split(",")) {
    const range = parsePortRange(item.trim(), dialect);
    if (typeof range === "string") return range;
    spans.push(...(protocol === undefined ? [TCP, UDP] : [protocol]).map((each) => on(each, range)));
  }
  return rangesOf(spans);
}

function describePorts(traffic: Traffic, protocol: number): string {
  return intersect(traffic, [on(protocol)])
    .map(([start, end]) => {
      const [first, last] = [start % STRIDE, (end % STRIDE) - 1];
      if (last - first === PORTS - 1) return "*";
      return first === last ? String(first) : `${first}-${last}`;
    })
    .join(",");
}

function listTraffic(traffic: Traffic): string {
  const protocols = new Set(traffic.map(([start]) => Math.floor(start / STRIDE)));
  if (protocols.size > 1) protocols.delete(ICMP);
  const paired = describePorts(traffic, TCP) === describePorts(traffic, UDP);
  if (paired) protocols.delete(UDP);
  return [...protocols]
    .map((protocol) => {
      const name = paired && protocol === TCP ? "tcp+udp" : protocolName(protocol);
      return hasPorts(protocol) ? `${name}:${describePorts(traffic, protocol)}` : name;
    })
    .join(" ");
}

/** `tcp:22,443 udp:53`, `all ports` or `all ports except tcp:22`. ICMP is named only when it is alone. */
export function describeTraffic(traffic: Traffic): string {
  const missing = subtract([on(TCP), on(UDP)], traffic);
  const missingPorts = missing.reduce((sum, [start, end]) => sum + end - start, 0);
  if (missingPorts >= PORTS / 2 || subtract(traffic, ALL_TRAFFIC).length > 0) return listTraffic(traffic);
  return missing.length > 0 ? `all ports except ${listTraffic(missing)}` : "all ports";
}

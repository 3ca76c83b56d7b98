// Sets of ports or of addresses. Both families of addresses are numbers on one line, with IPv6 above IPv4.

import { isIP } from "node:net";
import ipaddr from "ipaddr.js";

/** Both ends belong to it. */
export type Span = readonly [low: bigint, high: bigint];
/** In rising order, and none touches another. */
export type Spans = readonly Span[];

export type Family = 4 | 6;

const FIRST_V6 = 1n << 32n;

export const ALL_PORTS: Span = [0n, 65_535n];
export const ALL_ADDRESSES: Record<Family, Span> = {
  4: [0n, FIRST_V6 - 1n],
  6: [FIRST_V6, FIRST_V6 + (1n << 128n) - 1n],
};

export const familyOf = (address: string): Family => (address.includes(":") ? 6 : 4);

const compare = (a: bigint, b: bigint): number => (a < b ? -1 : a > b ? 1 : 0);

export function unite(spans: readonly Span[]): Spans {
  const united: [bigint, bigint][] = [];
  for (const [low, high] of spans.toSorted((a, b) => compare(a[0], b[0]))) {
    const last = united.at(-1);
    if (!last || low > last[1] + 1n) united.push([low, high]);
    else if (high > last[1]) last[1] = high;
  }
  return united;
}

/** The parts of `whole` that `spans` leave out. */
export function gapsIn([first, last]: Span, spans: Spans): Spans {
  const gaps: Span[] = [];
  let next = first;
  for (const [low, high] of spans) {
    if (low > last) break;
    if (low > next) gaps.push([next, low - 1n]);
    if (high >= next) next = high + 1n;
  }
  return next <= last ? [...gaps, [next, last]] : gaps;
}

/** The parts of `spans` that lie in `whole`. */
export const within = (whole: Span, spans: Spans): Spans => gapsIn(whole, gapsIn(whole, spans));

export const sizeOf = (spans: Spans): bigint => spans.reduce((sum, [low, high]) => sum + high - low + 1n, 0n);

/** The position of the last span that starts at or before the value, or -1. */
export function positionOf(spans: Spans, value: bigint): number {
  let [low, high] = [0, spans.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((spans[middle]?.[0] ?? 0n) <= value) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

export const contains = (spans: Spans, value: bigint): boolean =>
  value <= (spans[positionOf(spans, value)]?.[1] ?? -1n);

/** Cuts `whole` wherever one of the spans starts or ends. */
export function cutUp([first, last]: Span, spans: readonly Span[]): Span[] {
  const cuts = new Set([first]);
  for (const [low, high] of spans) cuts.add(low).add(high + 1n);
  const starts = [...cuts].filter((cut) => cut >= first && cut <= last).toSorted(compare);
  return starts.map((start, index) => [start, (starts[index + 1] ?? last + 1n) - 1n]);
}

export function addressNumber(address: string): bigint {
  const bytes = Buffer.from(ipaddr.parse(address).toByteArray());
  return ALL_ADDRESSES[familyOf(address)][0] + BigInt(`0x${bytes.toString("hex")}`);
}

/** "10.0.0.0/8", or one address. Undefined for any other text. */
export function networkSpan(text: string): Span | undefined {
  const [address = "", length] = text.split("/");
  if (!isIP(address) || (length !== undefined && !/^\d+$/.test(length))) return undefined;
  const bits = familyOf(address) === 4 ? 32 : 128;
  const size = 1n << BigInt(Math.max(0, bits - Number(length ?? bits)));
  const [first] = ALL_ADDRESSES[familyOf(address)];
  const low = first + ((addressNumber(address) - first) / size) * size;
  return [low, low + size - 1n];
}

export const networks = (...texts: string[]): Spans =>
  unite(texts.map(networkSpan).filter((span) => span !== undefined));

function addressText(value: bigint): string {
  const hex =
    value < FIRST_V6 ? value.toString(16).padStart(8, "0") : (value - FIRST_V6).toString(16).padStart(32, "0");
  return ipaddr.fromByteArray([...Buffer.from(hex, "hex")]).toString();
}

/** "10.0.0.0/8", "10.0.0.7" or "10.0.0.7-10.0.0.9". */
export function networkText([low, high]: Span): string {
  if (low === high) return addressText(low);
  const length = (low < FIRST_V6 ? 32 : 128) - (high - low).toString(2).length;
  const prefix = `${addressText(low)}/${length}`;
  const [first, last] = networkSpan(prefix) ?? [];
  return first === low && last === high ? prefix : `${addressText(low)}-${addressText(high)}`;
}

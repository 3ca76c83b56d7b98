import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { type Ranges, type Span, rangesOf, subtract } from "./ranges.js";

/** Both families lie on one number line, IPv6 after IPv4 and a gap that keeps their spans apart. */
export type AddressSpan = Span<bigint>;
export type Addresses = Ranges<bigint>;

const IPV6_START = 1n << 33n;

export function isIpv6(span: AddressSpan): boolean {
  return span[0] >= IPV6_START;
}

export function isSingle(addresses: Addresses): boolean {
  return addresses.length === 1 && addresses.every(([start, end]) => end - start === 1n);
}

// By hand, because a diff reads two addresses of every device and ipaddr.js takes several times as long.
function ipv4Value(text: string): number {
  return text.split(".").reduce((sum, part) => sum * 256 + Number(part), 0);
}

function ipv6Value(text: string): bigint {
  const plain = text.includes(".") ? ipaddr.IPv6.parse(text).toNormalizedString() : text;
  const [head = "", tail = ""] = plain
    .split("::")
    .map((half) => half.split(":").reduce((hex, group) => hex + group.padStart(4, "0"), ""));
  return BigInt(`0x${head}${tail.padStart(32 - head.length, "0")}`);
}

export function parseAddress(text: string): AddressSpan | undefined {
  const family = text.includes("%") ? 0 : isIP(text);
  if (family === 0) return undefined;
  const value = family === 4 ? BigInt(ipv4Value(text)) : IPV6_START + ipv6Value(text);
  return [value, value + 1n];
}

/** An address or a CIDR. Host bits are ignored. */
export function parsePrefix(text: string): AddressSpan | undefined {
  const [, host = text, length] = /^(.*)\/(0|[1-9]\d{0,2})$/.exec(text) ?? [];
  const address = parseAddress(host);
  if (!address || length === undefined) return address;
  const [origin, width] = isIpv6(address) ? [IPV6_START, 128] : [0n, 32];
  if (Number(length) > width) return undefined;
  const size = 1n << BigInt(width - Number(length));
  const start = address[0] - ((address[0] - origin) % size);
  return [start, start + size];
}

/** An address, a CIDR or `first-last`. */
export function parseSpan(text: string): AddressSpan | undefined {
  const ends = text.split("-");
  if (ends.length !== 2) return parsePrefix(text);
  const [first, last] = ends.map((end) => parseAddress(end.trim()));
  return first && last && isIpv6(first) === isIpv6(last) && first[0] <= last[0] ? [first[0], last[1]] : undefined;
}

export function addressesOf(prefixes: readonly string[]): Addresses {
  return rangesOf(prefixes.map(parsePrefix).filter((span) => span !== undefined));
}

function formatAddress(value: bigint): string {
  const [number, bytes] = value >= IPV6_START ? [value - IPV6_START, 16] : [value, 4];
  const address = ipaddr.fromByteArray([...Buffer.from(number.toString(16).padStart(bytes * 2, "0"), "hex")]);
  return address.toString();
}

export function describeSpan(span: AddressSpan): string {
  const [start, end] = span;
  const size = end - start;
  if (size === 1n) return formatAddress(start);
  const [origin, width] = isIpv6(span) ? [IPV6_START, 128] : [0n, 32];
  const aligned = (size & (size - 1n)) === 0n && (start - origin) % size === 0n;
  if (aligned) return `${formatAddress(start)}/${width + 1 - size.toString(2).length}`;
  return `${formatAddress(start)}-${formatAddress(end - 1n)}`;
}

export function isDefaultRoute(text: string): boolean {
  return text.endsWith("/0") && parsePrefix(text) !== undefined;
}

export const EVERY_ADDRESS = addressesOf(["0.0.0.0/0", "::/0"]);

/** The two ranges that devices get their addresses from. */
export const TAILNET_RANGES = addressesOf(["100.64.0.0/10", "fd7a:115c:a1e0::/48"]);

/** ChromeOS uses this part of the CGNAT range, so Tailscale never assigns it. */
export const CHROMEOS_RANGE = addressesOf(["100.115.92.0/23"]);

/** `autogroup:internet`: every public address. */
export const INTERNET = subtract(
  addressesOf(["0.0.0.0/0", "2000::/3"]),
  addressesOf([
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.168.0.0/16",
    "224.0.0.0/3",
  ]),
);

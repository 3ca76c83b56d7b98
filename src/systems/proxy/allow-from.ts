import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { z } from "zod";
import type { ClientSource } from "../../routes/client-source.js";
import type { Route } from "../../routes/route.js";

type Address = ipaddr.IPv4 | ipaddr.IPv6;
type Range = [start: Address, bits: number];

/** Only the standard spellings. An IPv4 address in IPv6's form is read as IPv4. */
export function parseAddress(text: string): Address | undefined {
  return isIP(text) && ipaddr.isValid(text) ? ipaddr.process(text) : undefined;
}

function parseRange(text: string): Range | undefined {
  const [, written = "", prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  const start = parseAddress(written);
  if (!start) return undefined;
  const all = start.kind() === "ipv4" ? 32 : 128;
  const mappedBits = isIP(written) === 6 ? 128 - all : 0;
  const bits = prefix === undefined ? all : Number(prefix) - mappedBits;
  return bits >= 0 && bits <= all ? [start, bits] : undefined;
}

export const addressRange = z
  .string()
  .refine(parseRange, 'expected an address or a network, such as "203.0.113.7" or "10.0.0.0/8"');

export const allowFrom = z.array(addressRange).min(1).max(256);

const rangesOf = (entries: readonly string[]): Range[] => entries.map(parseRange).filter((range) => !!range);

/** Whether an address is in the list. One that is not known never is. */
export function addressTest(entries: readonly string[]): (client: string | undefined) => boolean {
  const ranges = rangesOf(entries);
  return (client = "") => {
    const address = parseAddress(client);
    return ranges.some((range) => address?.kind() === range[0].kind() && address.match(range));
  };
}

/** The shortest prefixes of public addresses, and of others, that still name one organisation's network. */
const WIDEST = { ipv4: { public: 16, other: 8 }, ipv6: { public: 32, other: 7 } };

/** A list that lets in much of the internet, as "0.0.0.0/1" does, must not pass for protection. */
function isNarrow(entries: readonly string[]): boolean {
  return rangesOf(entries).every(([start, bits]) => {
    const isLocal = ["private", "loopback", "uniqueLocal", "linkLocal", "carrierGradeNat"].includes(start.range());
    return bits >= WIDEST[start.kind()][isLocal ? "other" : "public"];
  });
}

/** A route of the map with its `allowFrom`, which goes by the address from `source`. */
export function withAddressCheck(route: Route, entries: string[] | undefined, source?: ClientSource): Route {
  if (!entries) return route;
  const protection = [route.protection, isNarrow(entries) && "allowed addresses"].filter(Boolean).join(", ");
  return {
    ...route,
    protection: protection || undefined,
    checks: { ...route.checks, allowFrom: entries.map((entry) => `${entry} by ${source}`) },
    addressCheck: { source, otherProtection: route.protection },
  };
}

// The conditions of an nftables rule, from its JSON (see libnftables-json(5)). A match compares a field of the packet
// with values. Whatever has another shape than those known here becomes a condition that cannot be told.

import { isRecord } from "../../../formats/data.js";
import {
  type BitField,
  bitsOf,
  familyCondition,
  fixedCondition,
  hasAddressType,
  hasBits,
  hasInterface,
  hasProtocol,
  MARK,
  negatedIf,
  packetCondition,
  spanCondition,
  STATE,
  TCP_FLAGS,
  unknownCondition,
} from "./conditions.js";
import type { Condition, SpanField, Test } from "./rules.js";
import { ALL_ADDRESSES, ALL_PORTS, contains, networkSpan, type Span, unite } from "./spans.js";

/** An expression or a statement is an object with one key, which says what it is. */
export function tagged(value: unknown): [tag: string, body: unknown] {
  return (isRecord(value) && Object.entries(value)[0]) || ["", value];
}

export const fieldsOf = (value: unknown): Record<string, unknown> => (isRecord(value) ? value : {});
export const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : [value]);

/** An element with a time-out, a counter or a comment is wrapped. */
export function bareElement(element: unknown): unknown {
  const [tag, body] = tagged(element);
  return tag === "elem" ? fieldsOf(body).val : element;
}

/** A port, an address, a prefix or a range. */
export function spanOf(value: unknown): Span | undefined {
  if (typeof value === "number") return Number.isInteger(value) ? [BigInt(value), BigInt(value)] : undefined;
  if (typeof value === "string") return networkSpan(value);
  const [tag, body] = tagged(value);
  if (tag === "prefix") return networkSpan([fieldsOf(body).addr, fieldsOf(body).len].join("/"));
  const [low, high] = tag === "range" ? listOf(body).map(spanOf) : [];
  return low && high && [low[0], high[1]];
}

/** As nft writes it: "tcp dport", "ct original proto-dst". */
export function fieldName(expression: unknown): string {
  const [tag, body] = tagged(expression);
  const { protocol, field, key, dir, family, flags, result } = fieldsOf(body);
  if (tag === "payload" && protocol !== undefined) return [protocol, field].join(" ");
  if (tag === "fib") return [tag, ...listOf(flags), result].join(" ");
  return [tag, dir, family, key].filter((word) => typeof word === "string").join(" ");
}

const SPAN_FIELDS: [name: RegExp, on: SpanField, whole: Span][] = [
  [/^ip saddr$/, "source", ALL_ADDRESSES[4]],
  [/^ip6 saddr$/, "source", ALL_ADDRESSES[6]],
  [/^ip daddr$/, "destination", ALL_ADDRESSES[4]],
  [/^ip6 daddr$/, "destination", ALL_ADDRESSES[6]],
  [/^ct original ip saddr$/, "caller", ALL_ADDRESSES[4]],
  [/^ct original ip6 saddr$/, "caller", ALL_ADDRESSES[6]],
  [/^(tcp|udp|th) dport$/, "port", ALL_PORTS],
  [/^(tcp|udp|th) sport$/, "sourcePort", ALL_PORTS],
  [/^ct original proto-dst$/, "askedPort", ALL_PORTS],
];

function comparedSpans(operator: string, spans: Span[], [first, last]: Span): Span[] {
  const bound = spans[0]?.[0] ?? first;
  const ranges: Record<string, Span> = {
    "<": [first, bound - 1n],
    "<=": [first, bound],
    ">": [bound + 1n, last],
    ">=": [bound, last],
  };
  const range = ranges[operator];
  return range ? [range].filter(([low, high]) => low <= high) : spans;
}

/** Only the bit for a translation is known. */
const STATUS: BitField = {
  names: { dnat: 32 },
  read: ({ isTracked, isTranslated }) => (isTracked ? Number(isTranslated) * 32 : undefined),
};

const BIT_FIELDS: Record<string, BitField> = {
  "tcp flags": TCP_FLAGS,
  "ct state": STATE,
  "ct status": STATUS,
  "meta mark": MARK,
  "ct mark": MARK,
  // An ordinary packet is whole, and asks not to be fragmented.
  "ip frag-off": { names: {}, read: () => 0x4000 },
};

const isWord = (value: unknown): value is string | number => typeof value === "string" || typeof value === "number";

/** Flags come as a list, or joined by "|". */
function flagWords(value: unknown): unknown[] {
  const [tag, body] = tagged(value);
  if (tag === "|") return flagWords(body);
  return Array.isArray(value) ? value.flatMap(flagWords) : [value];
}

function bitsTest(field: BitField, operator: string, mask: unknown, values: readonly unknown[]): Test | undefined {
  const read = (value: unknown): number | undefined => {
    const words = flagWords(value);
    return words.every(isWord) ? bitsOf(field, words) : undefined;
  };
  const wanted = values.map(read);
  const hidesTheRest = operator === "in" || operator === "!" || mask !== undefined;
  if (wanted.includes(undefined) || (field === STATUS && !hidesTheRest)) return undefined;
  const fits = (bits: number): boolean =>
    wanted.some((own = 0) => (operator === "in" || operator === "!" ? (bits & own) !== 0 : bits === own));
  return hasBits(field, mask === undefined ? -1 : read(mask), fits);
}

function valueTest(name: string, values: readonly unknown[]): Test | undefined {
  if (/^ct original ip6? daddr$/.test(name)) {
    const spans = values.map(spanOf);
    const united = spans.every((span) => span !== undefined) ? unite(spans) : undefined;
    return united && (({ asked }) => contains(united, asked.address));
  }
  // A real caller's address has a route back by the interface on which it came.
  if (/^fib saddr.* oif$/.test(name)) {
    const [exists] = values;
    return typeof exists === "boolean" || exists === 0 ? () => exists === true : undefined;
  }
  if (!values.every(isWord)) return undefined;
  const words = values.map(String);
  switch (name) {
    case "meta l4proto":
    case "ip protocol":
    case "ip6 nexthdr":
    case "ct protocol":
      return hasProtocol(words);
    case "meta nfproto":
      return ({ family }) => words.includes(`ipv${family}`);
    case "meta protocol":
      return ({ family }) => words.includes(family === 4 ? "ip" : "ip6");
    case "meta iif":
    case "meta iifname":
      return hasInterface("in", words, "*");
    case "meta oif":
    case "meta oifname":
      return hasInterface("out", words, "*");
    case "meta iiftype":
      return words.join() === "loopback" ? () => false : undefined;
    case "meta pkttype":
      return () => words.includes("host") || words.includes("unicast");
    case "ct direction":
      return ({ kind }) => words.includes(kind === "reply" ? "reply" : "original");
    case "fib daddr type":
    case "fib daddr iif type":
      return hasAddressType("destination", words);
    case "fib saddr type":
      return hasAddressType("source", words);
    default:
      return undefined;
  }
}

const OTHER_PROTOCOLS = new Set("icmp icmpv6 igmp sctp dccp udplite esp ah comp gre arp".split(" "));

/** A field of a header matches only packets that have the header, whatever the operator. */
export function headerConditions(name: string): Condition[] {
  const [header = ""] = name.replace("ct original ", "").split(" ");
  if (header === "tcp" || header === "udp") return [packetCondition("", hasProtocol([header]))];
  if (header === "ip" || header === "ip6") return [familyCondition(header === "ip" ? 4 : 6)];
  return OTHER_PROTOCOLS.has(header) ? [fixedCondition(false)] : [];
}

/** The conditions for "the field is one of the values", or for another operator. */
export function matchConditions(left: unknown, operator: string, values: readonly unknown[]): Condition[] {
  const [tag, body] = tagged(left);
  const [expression, mask] = tag === "&" ? listOf(body) : [left];
  // An ordinary IPv6 packet has no extension header whose field could be compared.
  if (tag === "exthdr" && fieldsOf(body).field !== undefined) return [fixedCondition(false)];
  const name = fieldName(expression);
  const negated = operator === "!=" || operator === "!";
  const [, on, whole] = (mask === undefined && SPAN_FIELDS.find(([pattern]) => pattern.test(name))) || [];
  if (on && whole) {
    const spans = values.map(spanOf);
    if (spans.every((span) => span !== undefined)) {
      // The spans of an address are of one family already.
      const header = whole === ALL_PORTS ? headerConditions(name) : [];
      return [...header, spanCondition(on, comparedSpans(operator, spans, whole), negated, whole)];
    }
  }
  const bits = BIT_FIELDS[name];
  let test: Test | undefined;
  if (negated || operator === "==" || operator === "in") {
    if (bits) test = bitsTest(bits, operator, mask, values);
    else if (mask === undefined) test = valueTest(name, values);
  }
  return [...headerConditions(name), test ? packetCondition(name, negatedIf(negated, test)) : unknownCondition(name)];
}

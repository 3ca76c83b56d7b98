// The conditions of an iptables rule. A rate limit is judged for a caller who stays below it.

import {
  type BitField,
  bitsOf,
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
import { ALL_ADDRESSES, ALL_PORTS, contains, type Family, networkSpan, type Span } from "./spans.js";

export interface Option {
  name: string;
  negated: boolean;
  values: string[];
}

/** "80", "80:90" or "80-90". */
export function portSpan(text: string): Span | undefined {
  const [, low, high = low] = /^(\d+)(?:[:-](\d+))?$/.exec(text) ?? [];
  return low && high ? [BigInt(low), BigInt(high)] : undefined;
}

function addressSpan(text: string): Span | undefined {
  const [low, high = low] = text.split("-").map(networkSpan);
  return low && high && [low[0], high[1]];
}

const ADDRESS_OPTIONS: Record<string, SpanField> = {
  "-s": "source",
  "-d": "destination",
  "--src-range": "source",
  "--dst-range": "destination",
  "--ctorigsrc": "caller",
};

const PORT_OPTIONS: Record<string, SpanField> = {
  "--dport": "port",
  "--dports": "port",
  "--sport": "sourcePort",
  "--sports": "sourcePort",
  "--ctorigdstport": "askedPort",
};

/** iptables counts a translation among the states. */
const STATE_OR_NAT: BitField = {
  names: { ...STATE.names, dnat: 256, snat: 512 },
  read(packet) {
    const state = STATE.read(packet);
    return state !== undefined && packet.isTranslated ? state | 256 : state;
  },
};

function equalBits(field: BitField, mask: string, value: string): Test {
  const wanted = bitsOf(field, value.split(","));
  return hasBits(field, bitsOf(field, mask.split(",")), (bits) => (wanted === undefined ? undefined : bits === wanted));
}

function testOf({ name, values: [value = "", second = ""] }: Option): Test | undefined {
  switch (name) {
    case "-p":
      return hasProtocol([value]);
    case "-i":
    case "-o":
      return hasInterface(name === "-i" ? "in" : "out", [value], "+");
    case "-f":
      return () => false;
    case "--state":
    case "--ctstate":
      return hasBits(STATE_OR_NAT, bitsOf(STATE_OR_NAT, value.split(",")), (bits) => bits !== 0);
    case "--ctdir":
      return ({ kind }) => (kind === "reply") === (value === "REPLY");
    case "--ctproto":
      return hasProtocol([value]);
    case "--ctorigdst": {
      const span = networkSpan(value);
      return span && (({ asked }) => contains([span], asked.address));
    }
    case "--tcp-flags":
      return equalBits(TCP_FLAGS, value, second);
    case "--mark":
      return equalBits(MARK, value.split("/")[1] ?? "0xffffffff", value.replace(/\/.*/, ""));
    case "--src-type":
    case "--dst-type":
      return hasAddressType(name === "--src-type" ? "source" : "destination", value.toLowerCase().split(","));
    case "--pkt-type":
      return () => value === "unicast";
    default:
      return undefined;
  }
}

function optionCondition(option: Option, family: Family): Condition {
  const { name, negated, values } = option;
  const address = ADDRESS_OPTIONS[name];
  const field = address ?? PORT_OPTIONS[name];
  const spans = field ? (values[0] ?? "").split(",").map(address ? addressSpan : portSpan) : [];
  if (field && spans.every((span) => span !== undefined)) {
    return spanCondition(field, spans, negated, address ? ALL_ADDRESSES[family] : ALL_PORTS);
  }
  const test = testOf(option);
  return test ? packetCondition(name, negatedIf(negated, test)) : unknownCondition(name);
}

/** The modules whose options each make a condition. */
const PLAIN = new Set(["", ..."tcp udp multiport iprange state conntrack addrtype mark connmark pkttype".split(" ")]);

/** Whether any other module matches an ordinary connection. */
function moduleMatches(module: string, options: readonly Option[]): boolean | undefined {
  const option = (...names: string[]): Option | undefined => options.find(({ name }) => names.includes(name));
  switch (module) {
    case "comment":
    case "limit":
      return true;
    case "hashlimit":
      return !option("--hashlimit-above");
    case "connlimit":
      return Number(option("--connlimit-above", "--connlimit-upto")?.values[0]) > 0
        ? !option("--connlimit-above")
        : undefined;
    case "recent": {
      const negated = option("--set", "--update", "--rcheck", "--remove")?.negated;
      if (option("--set")) return !negated;
      // Without a count it asks for a list of callers, as port knocking does.
      return Number(option("--hitcount")?.values[0]) > 1 ? negated : undefined;
    }
    case "rpfilter":
      return !option("--invert");
    // An ordinary IPv6 packet has no such header.
    case "rt":
    case "frag":
      return false;
    default:
      return undefined;
  }
}

export function conditionsOf(options: readonly Option[], family: Family): Condition[] {
  const modules: { name: string; options: Option[] }[] = [{ name: "", options: [] }];
  for (const option of options) {
    if (option.name === "-m") modules.push({ name: option.values[0] ?? "", options: [] });
    // An option of one letter belongs to no module.
    else modules.at(option.name.startsWith("--") ? -1 : 0)?.options.push(option);
  }
  return modules.flatMap(({ name, options: own }) => {
    if (PLAIN.has(name)) return own.map((option) => optionCondition(option, family));
    const matches = moduleMatches(name, own);
    if (matches === undefined) return unknownCondition(`-m ${name}`);
    return matches ? [] : fixedCondition(false);
  });
}

// nftables and iptables both become this: chains of rules, of which some hang on the hooks that a packet passes.

import { Failure } from "../../../errors.js";
import type { Protocol } from "../../../host/socket-table.js";
import type { Family, Span, Spans } from "./spans.js";

/** One packet of a connection from outside. The caller's address is left open, so it stands for every caller's. */
export interface Packet {
  protocol: Protocol;
  family: Family;
  /** The caller's first packet, the answer to it, or the caller's next one. */
  kind: "first" | "reply" | "later";
  /** The end that is called, as this packet has it. */
  callee: { address: bigint; port: bigint; isLocal: boolean };
  /** The end that the caller asked for. */
  asked: { address: bigint; port: bigint };
  isTranslated: boolean;
  /** Empty where the hook has no such interface, and undefined where it is not known. */
  in: string | undefined;
  out: string | undefined;
  /** False before the kernel has looked up the connection, and after a rule that may keep it from doing so. */
  isTracked: boolean;
  /** A rule may have set a mark. Until then every mark is zero. */
  isMarked: boolean;
}

/** Undefined when netwright cannot tell. */
export type Test = (packet: Packet) => boolean | undefined;

/** `caller` is the caller's address in both directions. */
export type SpanField = "source" | "destination" | "caller" | "sourcePort" | "port" | "askedPort";

export interface PacketCondition {
  on: "packet";
  test: Test;
  /** Its name for a reader, in case it cannot be told. */
  what: string;
}

export type Condition = PacketCondition | { on: SpanField; spans: Spans };

/** Where a DNAT or a redirect sends a connection. What is left out stays as it was. */
export interface Translation {
  kind: "translate";
  /** `interface` is the first address of the interface on which the connection came in. */
  address?: string;
  ports?: Span;
}

/** It may accept, drop or go on. In a chain that translates, it may send the connection anywhere. */
export interface UnknownAction {
  kind: "unknown";
  what: string;
}

export type Action =
  | { kind: "accept" | "drop" | "return" | "mark" | "untrack" }
  | { kind: "jump" | "goto"; chain: Chain }
  | Translation
  | UnknownAction;

export interface Rule {
  conditions: Condition[];
  action: Action;
}

export const HOOKS = ["ingress", "prerouting", "input", "forward", "output", "postrouting"] as const;

export interface Hook {
  name: (typeof HOOKS)[number];
  priority: number;
  isNat: boolean;
  policy: "accept" | "drop";
  /** For which packets the chain runs at all. */
  conditions: PacketCondition[];
}

export interface Chain {
  /** As nft names it, with its family: "ip filter". */
  table: string;
  name: string;
  rules: Rule[];
  hook?: Hook;
}

/** A set in a rule counts as one rule for each element that has a verdict or a port of its own. */
export const MOST_RULES = 20_000;

export const tooManyRules = (): Failure =>
  new Failure("too_large", "The firewall has more than the 20,000 rules, or 16 MB of them, that netwright reads.");

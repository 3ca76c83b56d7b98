// The conditions that nftables and iptables have in common.

import { isContainerBridge } from "./interfaces.js";
import type { Condition, Packet, PacketCondition, SpanField, Test } from "./rules.js";
import { type Family, gapsIn, type Span, unite } from "./spans.js";

export const packetCondition = (what: string, test: Test): PacketCondition => ({ on: "packet", test, what });

export const unknownCondition = (what: string): PacketCondition => packetCondition(what, () => undefined);

export const fixedCondition = (holds: boolean): PacketCondition => packetCondition("", () => holds);

export function negatedIf(negated: boolean, test: Test): Test {
  if (!negated) return test;
  return (packet) => {
    const result = test(packet);
    return result === undefined ? undefined : !result;
  };
}

/** When it is negated, it holds for the rest of `whole`. */
export function spanCondition(on: SpanField, spans: readonly Span[], negated: boolean, whole: Span): Condition {
  return { on, spans: negated ? gapsIn(whole, unite(spans)) : unite(spans) };
}

export const familyCondition = (family: Family): PacketCondition =>
  packetCondition("", (packet) => packet.family === family);

export const PROTOCOL_NUMBERS = { tcp: 6, udp: 17 } as const;

/** Protocols are given by name or by number. */
export function hasProtocol(names: readonly (string | number)[]): Test {
  const texts = new Set(names.map(String));
  return ({ protocol }) => texts.has(protocol) || texts.has(String(PROTOCOL_NUMBERS[protocol]));
}

/** A name that ends in `wildcard` is a prefix. */
export function hasInterface(side: "in" | "out", names: readonly string[], wildcard: string): Test {
  const fits = (own: string): boolean =>
    names.some((name) => (name.endsWith(wildcard) ? own.startsWith(name.slice(0, -1)) : own === name));
  // An interface that is not known leads to other machines.
  const mayFit = names.some((name) => name !== "lo" && !isContainerBridge(name));
  return (packet) => {
    const own = packet[side];
    if (own !== undefined) return fits(own);
    return mayFit ? undefined : false;
  };
}

export function hasAddressType(end: "source" | "destination", types: readonly string[]): Test {
  return ({ kind, callee }) => {
    const isCallee = (end === "source") === (kind === "reply");
    return types.includes(isCallee && callee.isLocal ? "local" : "unicast");
  };
}

/** A field of a packet that is a number, whose bits may have names. */
export interface BitField {
  names: Record<string, number>;
  read(this: void, packet: Packet): number | undefined;
}

const TCP = { fin: 1, syn: 2, rst: 4, psh: 8, ack: 16, urg: 32, ecn: 64, cwr: 128 };
const HANDSHAKE = { first: TCP.syn, reply: TCP.syn | TCP.ack, later: TCP.ack };
const STATES = { invalid: 1, established: 2, related: 4, new: 8, untracked: 64 };

export const TCP_FLAGS: BitField = { names: { ...TCP, none: 0, all: 63 }, read: ({ kind }) => HANDSHAKE[kind] };

export const STATE: BitField = {
  names: STATES,
  read: ({ kind, isTracked }) => (isTracked ? STATES[kind === "first" ? "new" : "established"] : undefined),
};

export const MARK: BitField = { names: {}, read: ({ isMarked }) => (isMarked ? undefined : 0) };

/** Undefined when a name is not one of the field's. */
export function bitsOf({ names }: BitField, words: readonly (string | number)[]): number | undefined {
  const values = words.map((word) => names[String(word).toLowerCase()] ?? Number(word));
  return values.some(Number.isNaN) ? undefined : values.reduce((all, value) => all | value, 0) >>> 0;
}

/** Compares the bits that the mask leaves. */
export function hasBits(
  { read }: BitField,
  mask: number | undefined,
  compare: (bits: number) => boolean | undefined,
): Test {
  return (packet) => {
    const bits = read(packet);
    return bits === undefined || mask === undefined ? undefined : compare((bits & mask) >>> 0);
  };
}

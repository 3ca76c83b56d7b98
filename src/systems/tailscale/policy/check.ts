import { Failure } from "../../../errors.js";
import { TAILNET_RANGES } from "./addresses.js";
import { type CompiledPolicy, compile } from "./compile.js";
import type { Party } from "./directory.js";
import { type Outcome, evaluate } from "./evaluate.js";
import { allowsLogin } from "./matching.js";
import { findParties } from "./parties.js";
import { type Span, contains } from "./ranges.js";
import type { NetworkRule, Rule } from "./rule.js";
import { PROTOCOL_ADVICE, TCP, hasPorts, packet, parseProtocol } from "./traffic.js";
import type { AccessCheck, AccessResult, Policy, PostureAttributes, SshCheck, SshResult, Tailnet } from "./types.js";

export interface Ends {
  src: readonly Party[];
  dst: readonly Party[];
  attributes?: PostureAttributes | undefined;
}

/** One answer for all pairs, with the outcome that best explains it. */
function conclude<R extends Rule, A extends string | boolean>(
  outcomes: readonly Outcome<R>[],
  answerOf: (rule: R | undefined) => A,
): { answer: A | "unknown" | "partial"; outcome?: Outcome<R>; reason?: string } {
  const certain = outcomes.filter(({ doubt }) => !doubt).toSorted((a, b) => Number(!a.rule) - Number(!b.rule));
  const [first] = certain;
  const other = certain.findLast(({ rule }) => answerOf(rule) !== answerOf(first?.rule));
  if (first && other) {
    const count = (list: readonly Outcome<R>[]): number => list.reduce((sum, { pairs }) => sum + pairs, 0);
    const alike = count(certain.filter(({ rule }) => answerOf(rule) === answerOf(first.rule)));
    const example = `${first.src.name} to ${first.dst.name}, but not ${other.src.name} to ${other.dst.name}`;
    return { answer: "partial", outcome: first, reason: `Holds for ${alike} of ${count(outcomes)} pairs: ${example}.` };
  }
  const unsure = outcomes.find(({ doubt }) => doubt);
  if (unsure) return { answer: "unknown", outcome: unsure, reason: `It depends on ${unsure.doubt}.` };
  return { answer: answerOf(first?.rule), ...(first && { outcome: first }) };
}

/** The grants that name routers, as they would read if those routers served everything. */
export function ignoringRouters(rules: readonly NetworkRule[]): NetworkRule[] {
  return rules.map((rule) => (rule.via ? { ...rule, dst: rule.via.written } : rule));
}

function whyDenied(policy: CompiledPolicy, ends: Ends, rules: readonly NetworkRule[]): string {
  const routed = ignoringRouters(rules.filter(({ via }) => via));
  const unrouted = evaluate(policy, { ...ends, rules: routed }).find(({ rule }) => rule)?.rule;
  if (!unrouted) return "No rule allows it.";
  const tags = unrouted.via?.tags.join(" or ");
  return `${policy.cite(unrouted).rule} allows it only via ${tags}, and no such device has an approved route to it.`;
}

function remarkOn(policy: CompiledPolicy, { only, dst }: Outcome<NetworkRule>): string | undefined {
  if (only) return `Over ${only} only.`;
  const [span] = dst.spans;
  if (!span || dst.keys.length > 0) return undefined;
  if (contains(TAILNET_RANGES, span)) return `No known device has the address ${dst.name}.`;
  return contains(policy.directory.routedBy("*"), span) ? undefined : `No device has an approved route to ${dst.name}.`;
}

/** Allowed when a rule covers any one of the packets. */
export function networkAnswer(
  policy: CompiledPolicy,
  ends: Ends,
  packets: readonly Span<number>[],
  among: readonly NetworkRule[] = policy.possibleNetwork,
): AccessResult {
  const rules = among.filter(({ traffic }) => packets.some((one) => contains(traffic, one)));
  const { answer, outcome, reason } = conclude(evaluate(policy, { ...ends, rules }), (rule) => rule !== undefined);
  if (!outcome) return { allowed: false, reason: "One end has only IPv4 and the other only IPv6." };
  if (!outcome.rule) return { allowed: false, reason: whyDenied(policy, ends, rules) };
  const [via, remark] = [outcome.rule.via?.tags, reason ?? remarkOn(policy, outcome)];
  return { allowed: answer, ...policy.cite(outcome.rule), ...(via && { via }), ...(remark && { reason: remark }) };
}

/** What the `ssh` section alone says. */
export function sshRuleAnswer(policy: CompiledPolicy, ends: Ends, login: string): Omit<SshResult, "allowed"> {
  const outcomes = evaluate(policy, {
    ...ends,
    rules: policy.possibleSsh,
    admits: (rule, src) => allowsLogin(rule, src, login),
  });
  const { answer, outcome, reason } = conclude(outcomes, (rule) => rule?.action ?? "deny");
  if (!outcome?.rule) return { action: "deny", reason: `No SSH rule allows logging in as "${login}".` };
  const period = answer === "check" && { checkPeriod: outcome.rule.checkPeriod };
  return { action: answer, ...policy.cite(outcome.rule), ...period, ...(reason && { reason }) };
}

function sshAnswer(policy: CompiledPolicy, ends: Ends, login: string): SshResult {
  const ssh = sshRuleAnswer(policy, ends, login);
  if (ssh.action === "deny") return { ...ssh, allowed: false };
  const network = networkAnswer(policy, ends, [packet(TCP, 22)]);
  if (network.allowed !== true) {
    return { ...ssh, allowed: network.allowed, reason: `SSH also needs network access to tcp:22. ${network.reason}` };
  }
  return { ...ssh, allowed: ssh.action === "unknown" || ssh.action === "partial" ? ssh.action : true };
}

function packetOf({ port, proto = "tcp" }: AccessCheck): Span<number> {
  const protocol = parseProtocol(String(proto).trim());
  if (protocol === undefined) throw new Failure("invalid_input", `"${proto}" is not a protocol; ${PROTOCOL_ADVICE}.`);
  if (hasPorts(protocol) && (port === undefined || !Number.isInteger(port) || port < 0 || port > 65_535)) {
    throw new Failure("invalid_input", `A check of ${proto} needs a port from 0 to 65535.`);
  }
  return packet(protocol, port ?? 0);
}

function endsFinder(policy: CompiledPolicy): (check: AccessCheck | SshCheck) => Ends {
  const found = new Map<string, Party[]>();
  const find = (name: string): Party[] => {
    const parties = found.get(name) ?? findParties(policy, name);
    found.set(name, parties);
    return parties;
  };
  return ({ src, dst, srcPostureAttrs }) => ({ src: find(src), dst: find(dst), attributes: srcPostureAttrs });
}

/** May this reach that? Answers in order. Throws a `Failure` for a name, port or protocol that means nothing. */
export function checkAccess(policy: Policy, tailnet: Tailnet, checks: readonly AccessCheck[]): AccessResult[] {
  const compiled = compile({ policy, tailnet });
  const endsOf = endsFinder(compiled);
  return checks.map((check) => networkAnswer(compiled, endsOf(check), [packetOf(check)]));
}

/** May this log in to that over Tailscale SSH? Answers in order. Throws a `Failure` for a name that means nothing. */
export function checkSsh(policy: Policy, tailnet: Tailnet, checks: readonly SshCheck[]): SshResult[] {
  const compiled = compile({ policy, tailnet });
  const endsOf = endsFinder(compiled);
  return checks.map((check) => sshAnswer(compiled, endsOf(check), check.user));
}

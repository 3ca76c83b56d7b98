import { appendTo, cached } from "../../../formats/maps.js";
import { type AddressSpan, isIpv6 } from "./addresses.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { Matcher, type Truth, both, hasPosture } from "./matching.js";
import { describePostures, meetsAny } from "./posture.js";
import type { Rule } from "./rule.js";
import type { PostureAttributes } from "./types.js";

interface Verdict<R extends Rule> {
  /** Absent when no rule applies. */
  rule?: R;
  /** Why it is not known whether the rule applies. */
  doubt?: string;
  /** The one address family that it applies to, between parties that have both. */
  only?: "IPv4" | "IPv6";
}

/** A verdict that holds for a number of pairs, with one of them as an example. */
export interface Outcome<R extends Rule> extends Verdict<R> {
  src: Party;
  dst: Party;
  pairs: number;
}

interface Query<R extends Rule> {
  src: readonly Party[];
  dst: readonly Party[];
  /** The rules that cover the traffic or the account in question, in the order of evaluation. */
  rules: readonly R[];
  /** A further demand that a rule makes of the source. */
  admits?: (rule: R, src: Party) => boolean;
  attributes?: PostureAttributes | undefined;
}

/** Parties that the rules cannot tell apart, and so are evaluated once. */
interface MatchGroup {
  parties: [Party, ...Party[]];
  /** For each address, the rules that name it, in order. */
  addresses: { ipv6: boolean; named: Map<number, Truth> }[];
}

function groupByMatches(
  parties: readonly Party[],
  match: (party: Party, span: AddressSpan) => [number, Truth][],
): MatchGroup[] {
  const groups = new Map<string, MatchGroup>();
  for (const party of parties) {
    const matches = party.spans.map((span) => ({ ipv6: isIpv6(span), named: match(party, span) }));
    const key = JSON.stringify([matches, party.device?.sharedIn]);
    const group = groups.get(key);
    if (group) group.parties.push(party);
    else
      groups.set(key, {
        parties: [party],
        addresses: matches.map(({ ipv6, named }) => ({ ipv6, named: new Map(named) })),
      });
  }
  return [...groups.values()];
}

function hasSelf({ dst }: Rule): boolean {
  return dst.some(({ kind }) => kind === "self");
}

function actionOf(rule: Rule): unknown {
  return "action" in rule ? rule.action : undefined;
}

function firstRule<R extends Rule>(
  rules: readonly R[],
  from: Map<number, Truth>,
  to: Map<number, Truth>,
  own: boolean,
): Verdict<R> {
  let possible: Verdict<R> = {};
  for (const [index, named] of from) {
    const rule = rules[index];
    const applies = rule !== undefined && both(named, (own && hasSelf(rule)) || (to.get(index) ?? false));
    if (!rule || applies === false) continue;
    // A check rule that might apply would come before an accept rule that does.
    if (applies === true) return possible.rule && actionOf(possible.rule) !== actionOf(rule) ? possible : { rule };
    if (!possible.rule) possible = { rule, doubt: applies };
  }
  return possible;
}

/** The best of the address families that the two share; nothing when they share none. */
function verdictOf<R extends Rule>(
  rules: readonly R[],
  src: MatchGroup,
  dst: MatchGroup,
  own: boolean,
): Verdict<R> | undefined {
  let best: Verdict<R> | undefined;
  let [overIpv6, closed] = [false, false];
  for (const from of src.addresses) {
    for (const to of dst.addresses) {
      if (to.ipv6 !== from.ipv6) continue;
      const verdict = firstRule(rules, from.named, to.named, own);
      if (!verdict.rule) closed = true;
      if (!best?.rule || (best.doubt && verdict.rule && !verdict.doubt)) [best, overIpv6] = [verdict, to.ipv6];
    }
  }
  if (!best?.rule) return best;
  const [{ device, name }] = dst.parties;
  if (device?.sharedIn) best.doubt ??= `the policy of the tailnet that shares ${name}`;
  if (closed) best.only = overIpv6 ? "IPv6" : "IPv4";
  return best;
}

/** Some pairs of a source group and a destination group, with one as an example. */
interface Pairs {
  count: number;
  src: Party;
  dst: Party;
}

/** The pairs that have one owner at both ends, by the group of the destination. */
function ownPairs(
  src: MatchGroup,
  byOwner: ReadonlyMap<string | undefined, [Party, MatchGroup][]>,
): Map<MatchGroup, Pairs> {
  const found = new Map<MatchGroup, Pairs>();
  for (const from of src.parties) {
    for (const [to, group] of byOwner.get(from.user) ?? []) {
      const pairs = cached(found, group, () => ({ count: 0, src: from, dst: to }));
      pairs.count++;
      if (pairs.src === pairs.dst) Object.assign(pairs, { src: from, dst: to });
    }
  }
  return found;
}

/** An example of two devices that differ, and have different owners if `differentOwners` asks for it. */
function exampleOf(src: MatchGroup, dst: MatchGroup, differentOwners: boolean): Pick<Pairs, "src" | "dst"> {
  for (const from of src.parties) {
    const to = dst.parties.find(
      (party) => party !== from && (!differentOwners || !from.user || party.user !== from.user),
    );
    if (to) return { src: from, dst: to };
  }
  return { src: src.parties[0], dst: dst.parties[0] };
}

/** The distinct verdicts over all pairs of a source and a destination that share an address family. */
export function evaluate<R extends Rule>(policy: CompiledPolicy, query: Query<R>): Outcome<R>[] {
  const { rules, admits = () => true, attributes } = query;
  const demands = (rule: R | undefined, party: Party): Truth => {
    if (!rule || !admits(rule, party)) return false;
    if (rule.unclear) return "a rule that netwright does not understand; tailscale_acl_lint shows which part";
    if (rule.postures.length === 0 || !hasPosture(party)) return true;
    return attributes
      ? meetsAny(rule.postures, attributes)
      : `whether the source meets ${describePostures(rule.postures)}`;
  };
  const from = new Matcher(
    policy,
    rules.map(({ src }) => src),
  );
  const to = new Matcher(
    policy,
    rules.map(({ dst }) => dst),
  );
  const sources = groupByMatches(query.src, (party, span) =>
    from.match(party, span).map(([index, named]) => [index, both(named, demands(rules[index], party))]),
  );
  const targets = groupByMatches(query.dst, (party, span) => to.match(party, span));
  const byOwner = new Map<string | undefined, [Party, MatchGroup][]>();
  for (const group of rules.some(hasSelf) ? targets : []) {
    for (const party of group.parties) if (party.user !== undefined) appendTo(byOwner, party.user, [party, group]);
  }
  const [certain, unsure] = [new Map<R | undefined, Outcome<R>>(), new Map<R | undefined, Outcome<R>>()];
  const record = (verdict: Verdict<R> | undefined, pairs: number, example: () => Pick<Pairs, "src" | "dst">): void => {
    if (!verdict) return;
    cached(verdict.doubt ? unsure : certain, verdict.rule, () => ({ ...verdict, ...example(), pairs: 0 })).pairs +=
      pairs;
  };
  for (const src of sources) {
    const owned = ownPairs(src, byOwner);
    for (const dst of targets) {
      const own = owned.get(dst);
      const others = src.parties.length * dst.parties.length - (own?.count ?? 0);
      if (others > 0) record(verdictOf(rules, src, dst, false), others, () => exampleOf(src, dst, own !== undefined));
      if (own) record(verdictOf(rules, src, dst, true), own.count, () => ({ src: own.src, dst: own.dst }));
    }
  }
  return [...certain.values(), ...unsure.values()];
}

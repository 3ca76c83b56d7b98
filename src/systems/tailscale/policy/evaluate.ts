import { type AddressSpan, isIpv6 } from "./addresses.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { describePostures, meetsAny } from "./posture.js";
import { contains } from "./ranges.js";
import type { Rule, SshRule } from "./rule.js";
import { type Selector, isSynced } from "./selector.js";
import type { PostureAttributes } from "./types.js";

/** Yes, no, or the fact that it depends on. */
type Truth = boolean | string;

export interface Verdict<R extends Rule> {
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

/** What the rules say of one party: for each of its addresses, whether each rule names it. */
interface Standing {
  party: Party;
  count: number;
  addresses: { ipv6: boolean; named: Truth[] }[];
}

/** Postures are asked of the tailnet's own devices only, not of shared ones or of hosts behind a subnet router. */
export function hasPosture({ keys }: Party): boolean {
  return keys.includes("*") && !keys.includes("autogroup:shared");
}

export function localpartOf({ localpartDomains }: SshRule, { user = "", keys }: Party): string | undefined {
  const inDomain = localpartDomains.some((domain) => keys.includes(`user:*@${domain.toLowerCase()}`));
  return inDomain && user ? user.slice(0, user.lastIndexOf("@")) : undefined;
}

export function allowsLogin(rule: SshRule, src: Party, login: string): boolean {
  if (login === "") return false;
  return rule.logins.includes(login) || (rule.nonRoot && login !== "root") || localpartOf(rule, src) === login;
}

function both(a: Truth, b: Truth): Truth {
  return a === false || b === true ? a : b;
}

function doubtAbout(policy: CompiledPolicy, selector: Selector, party: Party): Truth {
  if (!party.keys.includes("autogroup:member")) return false;
  if (isSynced(selector, policy.scope)) return `who is in the synced group ${selector.text}`;
  const roleIsKnown = party.user === undefined || policy.directory.users.get(party.user)?.role !== undefined;
  return selector.kind === "role" && !roleIsKnown && `the role of ${party.user}`;
}

/** Whether any of the selectors stands for the party at one of its addresses. */
export function selects(
  policy: CompiledPolicy,
  selectors: readonly Selector[],
  party: Party,
  span: AddressSpan,
  keys = policy.keysOf(party),
): Truth {
  if (selectors.some(({ key, addresses }) => keys.includes(key) || (addresses && contains(addresses, span))))
    return true;
  return selectors.reduce<Truth>((doubt, selector) => doubt || doubtAbout(policy, selector, party), false);
}

/** Parties that the rules cannot tell apart are evaluated once. */
function standingsOf(
  parties: readonly Party[],
  byUser: boolean,
  named: (party: Party, span: AddressSpan) => Truth[],
): Standing[] {
  const standings = new Map<string, Standing>();
  for (const party of parties) {
    const addresses = party.spans.map((span) => ({ ipv6: isIpv6(span), named: named(party, span) }));
    const key = JSON.stringify([addresses, byUser && party.user, party.device?.sharedIn]);
    const standing = standings.get(key) ?? { party, count: 0, addresses };
    standing.count++;
    standings.set(key, standing);
  }
  return [...standings.values()];
}

function firstRule<R extends Rule>(rules: readonly R[], from: Truth[], to: Truth[], own: boolean): Verdict<R> {
  let possible: Verdict<R> = {};
  for (const [index, rule] of rules.entries()) {
    if (!from[index]) continue;
    const reaches = (own && rule.dst.some(({ kind }) => kind === "self")) || (to[index] ?? false);
    const applies = both(from[index], reaches);
    if (applies === false) continue;
    if (applies !== true) possible = possible.rule ? possible : { rule, doubt: applies };
    // A check rule that might apply would come before an accept rule that does.
    else return possible.rule && actionOf(possible.rule) !== actionOf(rule) ? possible : { rule };
  }
  return possible;
}

function actionOf(rule: Rule): unknown {
  return "action" in rule ? rule.action : undefined;
}

function verdictOf<R extends Rule>(rules: readonly R[], src: Standing, dst: Standing): Verdict<R> {
  const own = src.party.user !== undefined && src.party.user === dst.party.user;
  const paths = src.addresses.flatMap((from) =>
    dst.addresses
      .filter((to) => to.ipv6 === from.ipv6)
      .map((to) => ({ ipv6: to.ipv6, verdict: firstRule(rules, from.named, to.named, own) })),
  );
  const best = paths.find(({ verdict }) => verdict.rule && !verdict.doubt) ?? paths.find(({ verdict }) => verdict.rule);
  if (!best) return {};
  return paths.every(({ verdict }) => verdict.rule)
    ? best.verdict
    : { ...best.verdict, only: best.ipv6 ? "IPv6" : "IPv4" };
}

function shareFamily(a: Party, b: Party): boolean {
  return a.spans.some((span) => b.spans.some((other) => isIpv6(span) === isIpv6(other)));
}

export interface Query<R extends Rule> {
  src: readonly Party[];
  dst: readonly Party[];
  /** The rules that cover the traffic or the account in question, in the order of evaluation. */
  rules: readonly R[];
  /** A further demand that a rule makes of the source. */
  admits?: (rule: R, src: Party) => boolean;
  attributes?: PostureAttributes | undefined;
}

/** The distinct verdicts over all pairs of a source and a destination that share an address family. */
export function evaluate<R extends Rule>(policy: CompiledPolicy, query: Query<R>): Outcome<R>[] {
  const { admits = () => true, attributes } = query;
  const posture = ({ postures }: R, party: Party): Truth => {
    if (postures.length === 0 || !hasPosture(party)) return true;
    return attributes ? meetsAny(postures, attributes) : `whether the source meets ${describePostures(postures)}`;
  };
  const { rules } = query;
  const byUser = rules.some(({ dst }) => dst.some(({ kind }) => kind === "self"));
  const sources = standingsOf(query.src, byUser, (party, span) => {
    const keys = policy.keysOf(party);
    return rules.map(
      (rule) => admits(rule, party) && both(selects(policy, rule.src, party, span, keys), posture(rule, party)),
    );
  });
  const targets = standingsOf(query.dst, byUser, (party, span) => {
    const keys = policy.keysOf(party);
    return rules.map((rule) => selects(policy, rule.dst, party, span, keys));
  });
  const outcomes: Outcome<R>[] = [];
  for (const src of sources) {
    for (const dst of targets.filter(({ party }) => shareFamily(src.party, party))) {
      const verdict = verdictOf(rules, src, dst);
      if (verdict.rule && dst.party.device?.sharedIn)
        verdict.doubt ??= `the policy of the tailnet that shares ${dst.party.name}`;
      const pairs = src.count * dst.count;
      const same = outcomes.find(({ rule, doubt }) => rule === verdict.rule && !doubt === !verdict.doubt);
      if (same) same.pairs += pairs;
      else outcomes.push({ ...verdict, src: src.party, dst: dst.party, pairs });
    }
  }
  return outcomes;
}

import type { Draft } from "../../../changes/plan/draft.js";
import { type Entry, type Present, textOf } from "../../section-source.js";
import { covers, mayOverlap, positionToRestore, scopeKey, standingAt, shadowsIn } from "./order.js";
import { patternForPrefix } from "./path-pattern.js";
import { scopeName } from "./routes.js";
import { ruleRef, ruleState } from "./rule-edits.js";
import { canonicalHost, isCatchAll, type Scope } from "./rule.js";

// cloudflared gives a request to the first rule that matches. A rule that lies within another belongs before it, and
// tunnel_route_add puts it there. Between two that overlap in part, only their order decides, so the file keeps it.

/** What a tunnel's last rule answers when it has no other use. */
export const CLOSED = "http_status:404";

const MOST_WARNINGS = 5;

function scopeOfEntry({ hostname, path, pathRegex }: Entry): Scope {
  const pattern = pathRegex === undefined ? (patternForPrefix(textOf(path)) ?? "") : textOf(pathRegex);
  return { hostname: canonicalHost(textOf(hostname).trim()), path: pattern };
}

const scopesOf = (entries: readonly Entry[]): Scope[] => entries.map(scopeOfEntry).filter((own) => !isCatchAll(own));

/** Each pair of rules that overlap in part, the earlier one first. */
function* rivalsIn(scopes: readonly Scope[]): Generator<[Scope, Scope]> {
  for (const [index, first] of scopes.entries()) {
    for (const second of scopes.slice(index + 1))
      if (mayOverlap(first, second) && !covers(first, second) && !covers(second, first)) yield [first, second];
  }
}

export function dependsOnOrder(entries: readonly Entry[]): boolean {
  return !rivalsIn(scopesOf(entries)).next().done;
}

/** Leaves out each rule whose requests an earlier one takes. In a copy it would come first, and be served. */
export function withoutShadowed(all: readonly Present[]): Present[] {
  const rules = all.map((present) => ({ present, scope: scopeOfEntry(present.entry) }));
  const shadows = shadowsIn(rules.map(({ scope }) => scope));
  return rules.map(({ present, scope }, index) => {
    const shadow = rules[shadows[index] ?? -1];
    // A second copy of a rule goes with the first.
    if (!shadow || scopeKey(shadow.scope) === scopeKey(scope)) return present;
    const leftOut = `the earlier route ${scopeName(shadow.scope)} takes all of its requests`;
    return { ...present, leftOut, hiddenBy: shadow.present.entry };
  });
}

/** As listed, but with each rule before those that it lies within. */
function matchingOrder(listed: readonly Scope[]): Scope[] {
  const order: Scope[] = [];
  for (const scope of listed) {
    const broader = order.findIndex((other) => covers(other, scope));
    order.splice(broader === -1 ? order.length : broader, 0, scope);
  }
  return order;
}

/** Puts the rules that the draft adds where the file has them. Returns a warning for each pair that stays otherwise. */
export async function placeAsListed(
  draft: Draft,
  tunnel: string,
  wanted: readonly Entry[],
  present: readonly Entry[],
): Promise<string[]> {
  if (!dependsOnOrder(wanted)) return [];
  const order = matchingOrder(scopesOf(wanted));
  const places = new Map(order.map((scope, index) => [scopeKey(scope), index]));
  let rules = scopesOf(present);
  for (const { kind, ref, before, after } of draft.steps) {
    const rule = ruleRef.safeParse(ref).data;
    if (rule?.tunnel !== tunnel) continue;
    if (after === null) rules = rules.filter((other) => scopeKey(other) !== scopeKey(rule));
    const place = places.get(scopeKey(rule));
    if (place === undefined || before !== null) continue;
    const index = rules.findLastIndex((other) => (places.get(scopeKey(other)) ?? Infinity) < place) + 1;
    const origin = { ...standingAt(order, place), index };
    await draft.set(kind, ref, { ...ruleState.parse(after), origin });
    rules.splice(positionToRestore(rules, rule, origin), 0, rule);
  }
  const positions = new Map(rules.map((scope, index) => [scopeKey(scope), index]));
  return [...rivalsIn(order)]
    .filter(([first, second]) => (positions.get(scopeKey(first)) ?? 0) > (positions.get(scopeKey(second)) ?? Infinity))
    .slice(0, MOST_WARNINGS)
    .map(
      ([first, second]) =>
        `In ${tunnel}, ${scopeName(second)} comes before ${scopeName(first)} and gets the requests that match both. The file has them the other way round, and applying it moves no route. Remove one of them, and apply again.`,
    );
}

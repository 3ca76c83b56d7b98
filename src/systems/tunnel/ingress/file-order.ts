import type { Draft } from "../../../changes/plan/draft.js";
import { valueAt } from "../../../formats/data.js";
import { type Entry, type Present, textOf } from "../../section-source.js";
import { covers, mayOverlap, positionToRestore, scopeKey, standingAt, shadowsIn, hostIndex } from "./order.js";
import { patternForPrefix } from "./path-pattern.js";
import { scopeName } from "./routes.js";
import { ruleRef, ruleState } from "./rule-edits.js";
import { ORDER_KIND, inOrder } from "./rule-order.js";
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

const areRivals = (a: Scope, b: Scope): boolean => mayOverlap(a, b) && !covers(a, b) && !covers(b, a);

/** The positions of each pair of rules that may match one request, the earlier one first. */
function* overlapsIn(scopes: readonly Scope[]): Generator<[number, number]> {
  const over = hostIndex(scopes);
  for (const [index, scope] of scopes.entries()) {
    for (const position of over(scope.hostname)) {
      const other = scopes[position] ?? scope;
      const isSeenFromOther = other.hostname === scope.hostname && position >= index;
      if (!isSeenFromOther && mayOverlap(other, scope)) yield [Math.min(position, index), Math.max(position, index)];
    }
  }
}

/** Each pair of rules that overlap in part, the earlier one first. */
function* rivalsIn(scopes: readonly Scope[]): Generator<[Scope, Scope]> {
  for (const [earlier, later] of overlapsIn(scopes)) {
    const [first, second] = [scopes[earlier], scopes[later]];
    if (first && second && areRivals(first, second)) yield [first, second];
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

/**
 * The rules in an order in which two that overlap stand as the file has them, or as they do now if it lacks one.
 * Undefined when there is no such order.
 */
function sortedAsListed(scopes: readonly Scope[], places: ReadonlyMap<string, number>): Scope[] | undefined {
  const above = scopes.map((): number[] => []);
  for (const [earlier, later] of overlapsIn(scopes)) {
    const [first, second] = [scopes[earlier], scopes[later]];
    const [upper, lower] = [first, second].map((scope) => scope && places.get(scopeKey(scope)));
    const turns = upper !== undefined && lower !== undefined && upper > lower;
    above[turns ? earlier : later]?.push(turns ? later : earlier);
  }
  const [begun, placed] = [new Set<number>(), new Set<number>()];
  const place = (index: number): boolean => {
    if (begun.has(index)) return placed.has(index);
    begun.add(index);
    if (!above[index]?.toSorted((a, b) => a - b).every(place)) return false;
    placed.add(index);
    return true;
  };
  return [...scopes.keys()].every(place) ? [...placed].flatMap((index) => scopes[index] ?? []) : undefined;
}

const placesOf = (order: readonly Scope[]): Map<string, number> =>
  new Map(order.map((scope, index) => [scopeKey(scope), index]));

/** The names of the rules that must move for those that stay to compete as the file says, in their new order. */
export function movesFor(wanted: readonly Entry[], staying: readonly Entry[]): string[] {
  const scopes = scopesOf(staying);
  if (!dependsOnOrder(wanted) && shadowsIn(scopes).every((shadow) => shadow === undefined)) return [];
  const sorted = sortedAsListed(scopes, placesOf(matchingOrder(scopesOf(wanted)))) ?? scopes;
  const names = sorted.filter((scope, index) => scope !== scopes[index]).map(scopeName);
  // Behind its copy, which never matched, a rule would give way to it.
  const all = scopes.map(scopeName);
  return names.some((name) => all.indexOf(name) !== all.lastIndexOf(name)) ? [] : names;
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
  const places = placesOf(order);
  let rules = scopesOf(present);
  for (const { kind, ref, before, after } of draft.steps) {
    if (kind.state === ORDER_KIND.state && valueAt(ref, ["tunnel"]) === tunnel)
      rules = inOrder(rules, ORDER_KIND.state.parse(after));
    // The use of a DNS record has the same reference as its rule.
    const rule = kind.state === ruleState ? ruleRef.parse(ref) : undefined;
    if (rule?.tunnel !== tunnel) continue;
    if (after === null) rules = rules.filter((other) => scopeKey(other) !== scopeKey(rule));
    const place = places.get(scopeKey(rule));
    if (place === undefined || before !== null) continue;
    const index = rules.findLastIndex((other) => (places.get(scopeKey(other)) ?? Infinity) < place) + 1;
    const origin = { ...standingAt(order, place), index };
    await draft.set(kind, ref, { ...ruleState.parse(after), origin });
    rules.splice(positionToRestore(rules, rule, origin), 0, rule);
  }
  const positions = placesOf(rules);
  return [...rivalsIn(order)]
    .filter(([first, second]) => (positions.get(scopeKey(first)) ?? 0) > (positions.get(scopeKey(second)) ?? Infinity))
    .slice(0, MOST_WARNINGS)
    .map(
      ([first, second]) =>
        `In ${tunnel}, ${scopeName(second)} comes before ${scopeName(first)} and gets the requests that match both. The file has them the other way round, but a route that the file lacks, or a second copy of one, keeps them from moving. Remove that route, and apply again.`,
    );
}

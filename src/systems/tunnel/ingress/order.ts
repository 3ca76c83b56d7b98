import { z } from "zod";
import { appendTo } from "../../../formats/maps.js";
import { coversHost, patternsOver } from "../../../routes/match.js";
import { literalStart, matchesPath, pathCovers } from "./path-pattern.js";
import { isCatchAll, type Scope } from "./rule.js";

// Every scope here is canonical: see `scopeOf`.

/** Whether `outer` takes every request of `inner`. */
export function covers(outer: Scope, inner: Scope): boolean {
  return coversHost(outer.hostname, inner.hostname) && pathCovers(outer.path, inner.path);
}

/** False only when no request can match both. */
export function mayOverlap(a: Scope, b: Scope): boolean {
  if (!coversHost(a.hostname, b.hostname) && !coversHost(b.hostname, a.hostname)) return false;
  const [first, second] = [literalStart(a.path), literalStart(b.path)];
  if (!first.anchored || !second.anchored) return true;
  return first.literal.startsWith(second.literal) || second.literal.startsWith(first.literal);
}

/** Returns a look-up of the positions, in order, of the rules whose host pattern covers a host. Only these can cover its rule. */
export function hostIndex(scopes: readonly Scope[]): (hostname: string) => number[] {
  const byHost = new Map<string, number[]>();
  for (const [index, { hostname }] of scopes.entries()) appendTo(byHost, hostname || "*", index);
  return (hostname) =>
    [...new Set(patternsOver(hostname || "*"))]
      .flatMap((pattern) => byHost.get(pattern) ?? [])
      .toSorted((a, b) => a - b);
}

/** For each rule, the position of the first earlier one that takes all of its requests. */
export function shadowsIn(
  scopes: readonly Scope[],
  counts: (scope: Scope) => boolean = () => true,
): (number | undefined)[] {
  const over = hostIndex(scopes);
  return scopes.map((scope, index) =>
    over(scope.hostname).find((earlier) => {
      const other = scopes[earlier];
      return earlier < index && other !== undefined && counts(other) && covers(other, scope);
    }),
  );
}

/** Between rules that overlap in part, the more exact host wins; on one host, the new rule wins its own path. */
function yieldsTo(other: Scope, added: Scope): boolean {
  if (other.hostname !== added.hostname) return coversHost(other.hostname, added.hostname) && mayOverlap(other, added);
  const { anchored, literal } = literalStart(added.path);
  return anchored && matchesPath(other.path, literal);
}

/** Where a new rule matches: before every broader rule, and after the narrower ones. */
export function positionFor(scopes: readonly Scope[], added: Scope): number {
  const broader = scopes.findIndex((scope) => covers(scope, added));
  const latest = broader === -1 ? scopes.length : broader;
  const earliest = scopes.slice(0, latest).findLastIndex((scope) => covers(added, scope)) + 1;
  const rival = scopes.slice(earliest, latest).findIndex((scope) => yieldsTo(scope, added));
  return rival === -1 ? latest : earliest + rival;
}

/** A rule's position, and the rules that it competed with there. */
export const standing = z.object({ index: z.int(), above: z.array(z.string()), below: z.array(z.string()) });

export type Standing = z.output<typeof standing>;

export function scopeKey({ hostname, path }: Scope): string {
  return `${hostname} ${path}`;
}

export function standingAt(scopes: readonly Scope[], index: number): Standing {
  const own = scopes[index];
  const rivals = (others: readonly Scope[]): string[] =>
    own ? others.filter((other) => mayOverlap(other, own)).map(scopeKey) : [];
  const isLastCatchAll = own && isCatchAll(own) && index === scopes.length - 1;
  return { index, above: isLastCatchAll ? [] : rivals(scopes.slice(0, index)), below: rivals(scopes.slice(index + 1)) };
}

/** Where a removed rule matches as it did, whatever has been added or removed since. */
export function positionToRestore(scopes: readonly Scope[], restored: Scope, was: Standing): number {
  if (isCatchAll(restored)) return was.below.length > 0 ? Math.min(was.index, scopes.length) : scopes.length;
  const [above, below] = [new Set(was.above), new Set(was.below)];
  const goesBelow = (scope: Scope): boolean =>
    !above.has(scopeKey(scope)) && (below.has(scopeKey(scope)) || covers(scope, restored));
  const goesAbove = (scope: Scope): boolean => above.has(scopeKey(scope)) || covers(restored, scope);
  const first = scopes.findIndex(goesBelow);
  const latest = first === -1 ? scopes.length : first;
  const earliest = scopes.slice(0, latest).findLastIndex(goesAbove) + 1;
  return Math.min(Math.max(was.index, earliest), latest);
}

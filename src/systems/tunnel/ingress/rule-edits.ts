import { z } from "zod";
import type { Transition } from "../../../changes/kind.js";
import { sameData } from "../../../formats/data.js";
import { positionFor, positionToRestore, standing, standingAt, scopeKey } from "./order.js";
import { CATCH_ALL, isCatchAll, type Mapping, type Rule, ruleOf, scopeOf } from "./rule.js";

/**
 * `copy` counts the earlier rules with the same host and path, which real files have though such a rule never matches.
 * For a catch-all it counts the later ones, since the last is the one that belongs there.
 */
export const ruleRef = z.object({
  tunnel: z.string(),
  hostname: z.string(),
  path: z.string(),
  copy: z.int().optional(),
});

export const ruleState = z.object({
  entry: z.record(z.string(), z.unknown()),
  /** For an undo: where it stood, how it was written, and how many empty list items followed it. */
  origin: standing.extend({ source: z.string().optional(), emptyBelow: z.int().optional() }).optional(),
});

export type RuleRef = z.output<typeof ruleRef>;
export type RuleState = z.output<typeof ruleState>;
export type RuleTransition = Transition<RuleRef, RuleState>;

export type RuleEdit =
  | { action: "remove"; index: number }
  | { action: "set" | "insert"; index: number; entry: Mapping; source?: string };

export function refsOf(tunnel: string, rules: readonly Rule[]): RuleRef[] {
  const seen = new Map<string, number>();
  const catchAlls = rules.filter(isCatchAll).length;
  return rules.map(scopeOf).map((scope) => {
    const key = scopeKey(scope);
    const earlier = seen.get(key) ?? 0;
    seen.set(key, earlier + 1);
    const copy = isCatchAll(scope) ? catchAlls - earlier - 1 : earlier;
    const { hostname, path } = scope;
    return copy ? { tunnel, hostname, path, copy } : { tunnel, hostname, path };
  });
}

function indexOf(rules: readonly Rule[], { tunnel, hostname, path, copy }: RuleRef): number {
  const alike = rules.filter((rule) => rule.path === path && scopeOf(rule).hostname === hostname);
  const rule = alike[refsOf(tunnel, alike).findIndex((ref) => ref.copy === copy)];
  return rule ? rules.indexOf(rule) : -1;
}

export function stateIn(rules: readonly Rule[], ref: RuleRef): Required<RuleState> | null {
  const index = indexOf(rules, ref);
  const rule = rules[index];
  return rule ? { entry: rule.entry, origin: standingAt(rules.map(scopeOf), index) } : null;
}

/** Cloudflare's dashboard numbers the rules and gives each an empty `originRequest`; neither is a change. */
export function viewOfRule({ entry }: RuleState): Mapping {
  const { id: _id, originRequest: _written, ...rest } = entry;
  const { originRequest } = ruleOf(entry);
  return Object.keys(originRequest).length > 0 ? { ...rest, originRequest } : rest;
}

/** The rule stays in its place and answers 404, so that its requests do not fall to a later rule. */
export const closedRule = (state: RuleState): RuleState => ({ ...state, entry: { ...state.entry, ...CATCH_ALL } });

export function holdsRule(rules: readonly Rule[], ref: RuleRef, expected: RuleState | null): boolean {
  const actual = stateIn(rules, ref);
  return sameData(actual && viewOfRule(actual), expected && viewOfRule(expected));
}

/** The edits of the list, in order, that make a transition. A list that gains a rule also gets its catch-all. */
export function editsFor(rules: readonly Rule[], { ref, after }: RuleTransition): RuleEdit[] {
  const index = indexOf(rules, ref);
  if (after === null) return index === -1 ? [] : [{ action: "remove", index }];
  const { entry, origin } = after;
  if (index !== -1) return [{ action: "set", index, entry }];
  const scopes = rules.map(scopeOf);
  const position = origin ? positionToRestore(scopes, ref, origin) : positionFor(scopes, ref);
  const insertion: RuleEdit = { action: "insert", index: position, entry, source: origin?.source };
  if (isCatchAll(ref) || scopes.some(isCatchAll)) return [insertion];
  return [insertion, { action: "insert", index: rules.length + 1, entry: CATCH_ALL }];
}

export function rulesAfter(rules: readonly Rule[], transition: RuleTransition): readonly Rule[] {
  return editsFor(rules, transition).reduce((list, edit) => {
    if (edit.action === "remove") return list.toSpliced(edit.index, 1);
    return list.toSpliced(edit.index, edit.action === "set" ? 1 : 0, ruleOf(edit.entry));
  }, rules);
}

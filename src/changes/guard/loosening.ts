import { z } from "zod";
import { canonicalJson, sameData, valueAt } from "../../formats/data.js";
import { parseDuration } from "../../formats/duration.js";
import { matchesAny, parseGuard } from "./guard.js";
import { allowsEntry } from "./targets.js";

type Covers = (list: readonly string[], entry: string) => boolean;

const coversHost: Covers = (list, entry) =>
  matchesAny(
    list.map((pattern) => pattern.toLowerCase()),
    entry.toLowerCase(),
  );

/** An absent list allows everything. */
function additions(key: string, before: string[] | undefined, after: string[] | undefined, covers: Covers): string[] {
  if (!before) return [];
  if (!after) return covers(before, "*") ? [] : [`${key} was removed`];
  const added = after.filter((entry) => !covers(before, entry));
  return added.length > 0 ? [`${key} gains ${added.join(", ")}`] : [];
}

/** No limit is longer than any. */
const lengthOf = (limit: unknown): number => (typeof limit === "string" ? parseDuration(limit) : undefined) ?? Infinity;

const ruleList = z.array(z.record(z.string(), z.unknown())).catch([]);
type WrittenRule = z.output<typeof ruleList>[number];

const listOf = (value: unknown): string[] => [value ?? []].flat().map(String);

/** Whether `wide` matches every row that `narrow` does. In doubt it does not, and the edit is announced. */
function matchesAsMuch(wide: WrittenRule, narrow: WrittenRule): boolean {
  const selects = (key: string): boolean =>
    wide[key] === undefined ||
    (narrow[key] !== undefined && listOf(narrow[key]).every((item) => matchesAny(listOf(wide[key]), item)));
  return (
    ["audience", "system", "entry", "ports"].every(selects) &&
    listOf(wide.except).every((pattern) => matchesAny(listOf(narrow.except), pattern))
  );
}

function stillHolds(rule: WrittenRule, rules: readonly WrittenRule[]): boolean {
  const covering = rules.filter((other) => matchesAsMuch(other, rule));
  const demanded = (key: string): boolean => covering.some((other) => other[key] === true);
  const hasLimit = covering.some((other) => lengthOf(other.maxTtl) <= lengthOf(rule.maxTtl));
  return (
    (!rule.keepOpen || demanded("keepOpen")) &&
    // What is denied needs neither protection nor a limit.
    (demanded("deny") ||
      (!rule.deny && (!rule.requireProtection || demanded("requireProtection")) && (!rule.maxTtl || hasLimit)))
  );
}

/** What the later `guard:` section allows that the earlier did not, each in a few words. Both are as they were written. */
export function looseningsOf(earlier: unknown, later: unknown): string[] {
  if (sameData(earlier, later)) return [];
  const [before, after] = [parseGuard(earlier), parseGuard(later)];
  const both = (key: string): unknown[] => [valueAt(earlier, [key]), valueAt(later, [key])];
  const [revertBefore, revertAfter] = both("revertUnlessKept");
  const [rulesBefore = [], rulesAfter = []] = both("rules").map((rules) => ruleList.parse(rules));
  const undenied = before.denyTools.filter((pattern) => !matchesAny(after.denyTools, pattern));
  return [
    before.readOnly && !after.readOnly && "readOnly is off",
    before.approval === "human" && after.approval !== "human" && "approval no longer needs a person",
    !before.elicitation && after.elicitation && "elicitation is on",
    !before.revealSecrets && after.revealSecrets && "revealSecrets is on",
    undenied.length > 0 && `denyTools loses ${undenied.join(", ")}`,
    ...additions("allowTools", before.allowTools, after.allowTools, matchesAny),
    ...additions("allowHosts", before.allowHosts, after.allowHosts, coversHost),
    ...additions("allowTargets", before.allowTargets, after.allowTargets, allowsEntry),
    ...additions("allowFeatures", before.allowFeatures, after.allowFeatures, matchesAny),
    ...additions("allowSecrets", before.allowSecrets, after.allowSecrets, matchesAny),
    lengthOf(revertAfter) > lengthOf(revertBefore) && `revertUnlessKept ${revertAfter ? "is longer" : "was removed"}`,
    ...rulesBefore
      .filter((rule) => !stillHolds(rule, rulesAfter))
      .map((rule) => `the rule ${canonicalJson(rule)} was removed or weakened`),
  ].filter((found) => typeof found === "string");
}

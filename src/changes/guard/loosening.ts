import { valueAt } from "../../formats/data.js";
import { parseDuration } from "../../formats/duration.js";
import { type Guard, matchesAny, parseGuard } from "./guard.js";
import type { Rule, StandingApproval } from "./rules.js";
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
const lengthOf = (limit = ""): number => parseDuration(limit) ?? Infinity;

function coversAll<T>(
  wide: T[] | undefined,
  narrow: T[] | undefined,
  covers: (list: T[], item: T) => boolean,
): boolean {
  return wide === undefined || (narrow?.every((item) => covers(wide, item)) ?? false);
}

/** Whether `wide` matches every row that `narrow` does. In doubt it does not, and the edit is announced. */
function matchesAsMuch(wide: Rule, narrow: Rule): boolean {
  return (
    (["audience", "system", "entry", "sensitive"] as const).every((key) =>
      coversAll<string>(wide[key], narrow[key], matchesAny),
    ) &&
    coversAll(wide.ports, narrow.ports, (ranges, own) =>
      ranges.some(({ low, high }) => low <= own.low && high >= own.high),
    ) &&
    coversAll(narrow.except ?? [], wide.except ?? [], matchesAny)
  );
}

function stillHolds(rule: Rule, rules: readonly Rule[]): boolean {
  const covering = rules.filter((other) => matchesAsMuch(other, rule));
  const demanded = (key: "deny" | "requireProtection" | "keepOpen"): boolean => covering.some((other) => other[key]);
  const hasLimit = covering.some((other) => lengthOf(other.maxTtl) <= lengthOf(rule.maxTtl));
  if (rule.keepOpen && !demanded("keepOpen")) return false;
  // What is denied needs neither protection nor a limit.
  if (demanded("deny")) return true;
  return !rule.deny && (!rule.requireProtection || demanded("requireProtection")) && (!rule.maxTtl || hasLimit);
}

function approvesAsMuch(wide: StandingApproval, narrow: StandingApproval): boolean {
  return (
    matchesAsMuch(wide, narrow) &&
    lengthOf(narrow.maxTtl) <= lengthOf(wide.maxTtl) &&
    (!wide.requireProtection || narrow.requireProtection === true)
  );
}

function listAdditions(before: Guard, after: Guard): string[] {
  return [
    ...additions("allowHosts", before.allowHosts, after.allowHosts, coversHost),
    ...additions("allowTargets", before.allowTargets, after.allowTargets, allowsEntry),
    ...additions("allowFeatures", before.allowFeatures, after.allowFeatures, matchesAny),
    ...additions("allowSecrets", before.allowSecrets, after.allowSecrets, matchesAny),
  ];
}

/** Whether the later section rules out a host name, target, feature or secret that the earlier allowed. */
export function narrowsLists(earlier: unknown, later: unknown): boolean {
  return listAdditions(parseGuard(later), parseGuard(earlier)).length > 0;
}

/** What the later `guard:` section allows that the earlier did not, each in a few words. Both are as they were written. */
export function looseningsOf(earlier: unknown, later: unknown): string[] {
  const [before, after] = [parseGuard(earlier), parseGuard(later)];
  // Until now the agent has approved everything itself.
  const beginsToAsk = before.approval === "agent" && after.approval === "human";
  const undenied = before.denyTools.filter((pattern) => !matchesAny(after.denyTools, pattern));
  return [
    before.readOnly && !after.readOnly && "readOnly is off",
    before.approval === "human" && after.approval !== "human" && "approval no longer needs a person",
    !before.elicitation && after.elicitation && "elicitation is on",
    !before.revealSecrets && after.revealSecrets && "revealSecrets is on",
    undenied.length > 0 && `denyTools loses ${undenied.join(", ")}`,
    ...additions("allowTools", before.allowTools, after.allowTools, matchesAny),
    ...listAdditions(before, after),
    lengthOf(after.revertUnlessKept) > lengthOf(before.revertUnlessKept) &&
      `revertUnlessKept ${after.revertUnlessKept ? "is longer" : "was removed"}`,
    ...(after.autoApprove ?? []).map(
      (entry, index) =>
        !beginsToAsk &&
        !before.autoApprove?.some((other) => approvesAsMuch(other, entry)) &&
        `autoApprove gains ${JSON.stringify(valueAt(later, ["autoApprove", index]))}`,
    ),
    ...(before.rules ?? []).map(
      (rule, index) =>
        !stillHolds(rule, after.rules ?? []) &&
        `the rule ${JSON.stringify(valueAt(earlier, ["rules", index]))} was removed or weakened`,
    ),
  ].filter((found) => typeof found === "string");
}

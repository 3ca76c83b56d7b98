// Whether one of `guard.rules` applies to a row of the exposure map, and which of its demands the row fails. The same
// functions judge a planned change and the map as it is, so the two cannot disagree.

import { parseDuration } from "../../formats/duration.js";
import type { Instance } from "../../instance/instance.js";
import type { PortRange } from "../../routes/ports.js";
import { UNKNOWN_DOMAIN } from "../../routes/route.js";
import { isProtected, type PlannedRow, portsOf, withoutPort } from "../../routes/rows.js";
import { classesAt } from "../../routes/sensitive.js";
import { guardOf, matchesPattern } from "./guard.js";
import type { Rule } from "./rules.js";

export interface OwnerRule extends Rule {
  /** "guard.rules[1] (netwright.yaml:7)" */
  name: string;
}

export function rulesOf(instance: Instance): OwnerRule[] {
  return (guardOf(instance).rules ?? []).map((rule, index) => ({
    ...rule,
    name: `guard.rules[${index}] (${instance.placeOf("guard", "rules", index)})`,
  }));
}

/** The part of the row's ports that the rule lists. */
export function listedPorts(rule: Rule, row: Partial<PlannedRow>): PortRange[] {
  return portsOf(row).flatMap((own) =>
    (rule.ports ?? [])
      .map(({ low, high }) => ({ low: Math.max(low, own.low), high: Math.min(high, own.high) }))
      .filter(({ low, high }) => low <= high),
  );
}

export function namesEntry(
  patterns: readonly string[],
  entry: string,
  { entryPortVaries }: Pick<PlannedRow, "entryPortVaries">,
): boolean {
  // Older records do not say whether the port varies. Where it does, their entry has none.
  const ignoresPort = entryPortVaries ?? withoutPort(entry) === entry;
  const plain = (text: string): string => (ignoresPort ? withoutPort(text) : text).toLowerCase();
  const bare = plain(entry).replace(/\/$/, "");
  return patterns.some((pattern) => [bare, `${bare}/`].some((text) => matchesPattern(plain(pattern), text)));
}

/** Where a plan knows only the first label of a host name, any domain may follow it. */
function maySelect(patterns: readonly string[], entry: string, row: Partial<PlannedRow>): boolean {
  const [start, end] = entry.split(UNKNOWN_DOMAIN);
  const completed = (pattern: string): string =>
    end === undefined ? entry : start + (/\/\/[^./]*\.([^/]*?)\*?(\/|$)/.exec(pattern)?.[1] ?? "") + end;
  return patterns.some((pattern) => namesEntry([pattern], completed(pattern), row));
}

/** Through an open proxy the caller reaches whatever it likes, and a range of ports has all that is usually at them. */
function leadsToAny(classes: NonNullable<Rule["sensitive"]>, { sensitive, ports = [] }: Partial<PlannedRow>): boolean {
  if (sensitive === "open_proxy") return true;
  const inRanges = ports.filter(({ low, high }) => low < high).flatMap(classesAt);
  return classes.some((own) => own === sensitive || inRanges.includes(own));
}

/** A field that the row lacks is not known, and may match. An unknown audience is one from outside. */
export function appliesTo(rule: Rule, row: Partial<PlannedRow>): boolean {
  const { system, audience, entry, target } = row;
  return (
    (rule.system?.some((name) => name === (system ?? name)) ?? true) &&
    (rule.audience?.some((name) => (audience ? name === audience : name !== "local")) ?? true) &&
    (!rule.ports || target === undefined || listedPorts(rule, row).length > 0) &&
    (!rule.sensitive || target === undefined || leadsToAny(rule.sensitive, row)) &&
    (entry === undefined ||
      ((!rule.entry || maySelect(rule.entry, entry, row)) && !namesEntry(rule.except ?? [], entry, row)))
  );
}

export type Demand = "deny" | "requireProtection" | "maxTtl";

/** Which of the rule's demands a row fails that stays open for `lengthMs`, or for good. */
export function breachesOf(rule: Rule, row: Partial<PlannedRow>, lengthMs = Infinity): Demand[] {
  if (!appliesTo(rule, row)) return [];
  const breaches: Demand[] = [];
  if (rule.deny) breaches.push("deny");
  if (rule.requireProtection && !isProtected(row)) breaches.push("requireProtection");
  if (rule.maxTtl && lengthMs > (parseDuration(rule.maxTtl) ?? 0)) breaches.push("maxTtl");
  return breaches;
}

/** What the rule says of the row, after its name. */
export function demandText(rule: Rule, demand: Demand): string {
  if (demand === "maxTtl") return `allows that for ${rule.maxTtl} at most (maxTtl)`;
  return demand === "deny" ? "forbids that (deny)" : "allows that only behind a protection (requireProtection)";
}

import { Failure } from "../../errors.js";
import { parseDuration } from "../../formats/duration-text.js";
import type { Instance } from "../../instance/instance.js";
import { type EndangeredRow, type ExposureDiff, type PlannedRow, rowKey } from "../plan/exposure-diff.js";
import { lastChangeOf } from "../undo/revisions.js";
import { guardOf } from "./guard.js";
import {
  appliesTo,
  breachesOf,
  type Demand,
  demandText,
  listedPorts,
  type OwnerRule,
  rulesOf,
} from "./rule-matching.js";

const HINTS: Record<Demand | "keepOpen", string> = {
  deny: "Only the owner can change that rule.",
  requireProtection: "Add a password, a signature or an Access check in the same change.",
  maxTtl: "Give a ttl that ends within that time, counted from when it was opened.",
  keepOpen: "Only the owner can change that rule.",
};

const opening = ({ entry, target, audience }: PlannedRow): string => `${target} open at ${entry} (${audience})`;

function refusal(rule: OwnerRule, row: PlannedRow, demand: Demand): Failure {
  const message = `This would leave ${opening(row)}, and ${rule.name} ${demandText(rule, demand)}.`;
  return new Failure("denied", message, HINTS[demand]);
}

const sameWayIn = (a: PlannedRow, b: PlannedRow): boolean =>
  a.entry === b.entry && a.target === b.target && a.audience === b.audience && a.system === b.system;

interface LeftOpen {
  row: PlannedRow & { inheritedBy?: string };
  before?: PlannedRow;
}

/** Each row that the change opens or changes, with what it was before: a renamed route is the same row. */
function rowsLeftOpen({ opened, closed, changed }: ExposureDiff): LeftOpen[] {
  return [
    ...opened.map((row) => ({ row, before: closed.find((other) => sameWayIn(row, other)) })),
    ...changed.map((row) => ({ row, before: row.before })),
  ];
}

/** A breach that the row had already is not new, unless it now covers another of the rule's ports. */
function newBreaches(rule: OwnerRule, { row, before }: LeftOpen, lengthMs: number): Demand[] {
  const breaches = breachesOf(rule, row, lengthMs);
  if (!before || breaches.length === 0) return breaches;
  const earlier = listedPorts(rule, before);
  const within = listedPorts(rule, row).every(({ low, high }) => earlier.some((a) => a.low <= low && high <= a.high));
  // One database in place of another is a new breach too.
  const known = within && (!rule.sensitive || row.target === before.target) ? breachesOf(rule, before, lengthMs) : [];
  return breaches.filter((demand) => !known.includes(demand));
}

/** How long until a lease on one of these objects ends, and the row with it. */
export async function timeLeft(instance: Instance, objects: PlannedRow["objects"]): Promise<number> {
  const changes = await Promise.all(objects.map(({ kind, ref }) => lastChangeOf(instance, kind, ref)));
  return Math.min(...changes.map((last) => (last?.expiresAt ? Date.parse(last.expiresAt) - Date.now() : Infinity)));
}

function checkKeptOpen(rule: OwnerRule, { opened, closed, changed }: ExposureDiff): void {
  const lost = [
    ...closed.filter((row) => !row.stillServed && !opened.some((other) => sameWayIn(row, other))),
    ...changed.filter((row) => row.target !== row.before.target || !appliesTo(rule, row)).map(({ before }) => before),
  ].find((row) => appliesTo(rule, row));
  if (!lost) return;
  const message = `This would close ${lost.entry} as a way to ${lost.target}, and ${rule.name} forbids that (keepOpen).`;
  throw new Failure("denied", message, HINTS.keepOpen);
}

function checkKeptWorking(rule: OwnerRule, endangered: readonly EndangeredRow[]): void {
  const row = endangered.find((each) => appliesTo(rule, each));
  if (!row) return;
  const message = `Changing ${row.settings.join(" and ")} could close ${row.entry} as a way to ${row.target}, and ${rule.name} forbids that (keepOpen).`;
  throw new Failure("denied", message, HINTS.keepOpen);
}

/** The lengths at which it matters whether a row is still open. */
export function ttlLimits(instance: Instance): number[] {
  const { rules = [], autoApprove = [] } = guardOf(instance);
  return [...rules, ...autoApprove].flatMap(({ maxTtl }) => parseDuration(maxTtl ?? "") ?? []);
}

export interface Breach {
  rule: OwnerRule;
  row: PlannedRow;
  demand: Demand;
}

/** The rules that a difference in the map newly breaks. `lengthOf` tells how long a row stays open. */
export function breachesIn(
  instance: Instance,
  diff: ExposureDiff,
  lengthOf: (row: PlannedRow) => number,
  excusedRows: readonly string[] = [],
): Breach[] {
  const rules = rulesOf(instance);
  const excused = new Set(excusedRows);
  const rows = rules.length > 0 ? rowsLeftOpen(diff).filter(({ row }) => !excused.has(rowKey(row))) : [];
  return rules.flatMap((rule) =>
    rows.flatMap((open) =>
      newBreaches(rule, open, lengthOf(open.row)).map((demand) => ({ rule, row: open.row, demand })),
    ),
  );
}

/** Refuses a change that newly breaks a rule. */
export function checkRules(
  instance: Instance,
  { diff, endangered }: { diff: ExposureDiff; endangered: readonly EndangeredRow[] },
  lengthOf: (row: PlannedRow) => number,
  excusedRows?: readonly string[],
): void {
  for (const rule of rulesOf(instance).filter(({ keepOpen }) => keepOpen)) {
    checkKeptOpen(rule, diff);
    checkKeptWorking(rule, endangered);
  }
  const [first] = breachesIn(instance, diff, lengthOf, excusedRows);
  if (first) throw refusal(first.rule, first.row, first.demand);
}

/**
 * The rows that a change closes or alters although they break a rule already, such as the owner's own sites under a
 * `maxTtl`. Without an excuse for them, a pause could never be resumed.
 */
export function rowsInBreach(instance: Instance, diff: ExposureDiff | undefined): string[] | undefined {
  const rules = rulesOf(instance);
  const rows = [...(diff?.closed ?? []), ...(diff?.changed ?? []).map(({ before }) => before)];
  const inBreach = rows.filter((row) => rules.some((rule) => breachesOf(rule, row).length > 0));
  return inBreach.length > 0 ? inBreach.map(rowKey) : undefined;
}

/** The first rule that one of these rows could break, each being known only in part. */
export function ruleInDoubt(
  instance: Instance,
  rows: readonly (Partial<PlannedRow> & { redirects?: boolean })[],
  lengthMs: number | undefined,
): OwnerRule | undefined {
  return rulesOf(instance).find((rule) =>
    rows.some(
      (row) => breachesOf(rule, row, lengthMs).length > 0 || (rule.keepOpen && row.redirects && appliesTo(rule, row)),
    ),
  );
}

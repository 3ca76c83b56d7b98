import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import type { EndangeredRow, ExposureDiff, PlannedRow } from "../plan/exposure-diff.js";
import { objectKey } from "../step.js";
import { lastChangeOf } from "../undo/revisions.js";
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

interface OpenRow {
  row: PlannedRow & { inheritedBy?: string };
  before?: PlannedRow;
}

/** Each row that the change opens or changes, with what it was before: a renamed route is the same row. */
function rowsLeftOpen({ opened, closed, changed }: ExposureDiff): OpenRow[] {
  return [
    ...opened.map((row) => ({ row, before: closed.find((other) => sameWayIn(row, other)) })),
    ...changed.map((row) => ({ row, before: row.before })),
  ];
}

/** A breach that the row had already is not new, unless it now covers another of the rule's ports. */
function newBreaches(rule: OwnerRule, { row, before }: OpenRow, lengthMs?: number, earlierLengthMs?: number): Demand[] {
  const breaches = breachesOf(rule, row, lengthMs);
  if (!before || breaches.length === 0) return breaches;
  const earlier = listedPorts(rule, before);
  const within = listedPorts(rule, row).every(({ low, high }) => earlier.some((a) => a.low <= low && high <= a.high));
  // One database in place of another is a new breach too.
  const known =
    within && (!rule.sensitive || row.target === before.target) ? breachesOf(rule, before, earlierLengthMs) : [];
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

/** Refuses a change that newly breaks a rule. `lengths`: by key, how long each object that it writes will stay so. */
export async function checkRules(
  instance: Instance,
  { diff, endangered }: { diff: ExposureDiff; endangered: readonly EndangeredRow[] },
  lengths: ReadonlyMap<string, number>,
): Promise<void> {
  const rows = rowsLeftOpen(diff);
  const lengthOf = async ({ objects }: PlannedRow): Promise<number> => {
    const own = objects.flatMap(({ kind, ref }) => lengths.get(objectKey(kind, ref)) ?? []);
    // A route behind a leased proxy is public only until that lease ends.
    const others = objects.filter(({ kind, ref }) => !lengths.has(objectKey(kind, ref)));
    return Math.min(
      own.length > 0 ? Math.min(...own) : Math.max(...lengths.values()),
      await timeLeft(instance, others),
    );
  };
  for (const rule of rulesOf(instance)) {
    if (rule.keepOpen) {
      checkKeptOpen(rule, diff);
      checkKeptWorking(rule, endangered);
    }
    for (const open of rows.filter(({ row }) => appliesTo(rule, row))) {
      const { row, before } = open;
      // The route that inherits a leased one's requests was open before, however long it lasts.
      const earlier = rule.maxTtl && before && !row.inheritedBy ? await timeLeft(instance, before.objects) : undefined;
      const [demand] = newBreaches(rule, open, rule.maxTtl ? await lengthOf(row) : undefined, earlier);
      if (demand) throw refusal(rule, row, demand);
    }
  }
}

/**
 * Refuses a lease that would keep what its change opened open for longer than a rule's `maxTtl`. `lengthMs` counts
 * from the change, and is undefined to keep it for good.
 */
export function checkLeaseLength(instance: Instance, diff: ExposureDiff, lengthMs: number | undefined): void {
  const rows = rowsLeftOpen(diff);
  for (const rule of rulesOf(instance)) {
    const found = rows.find((open) => newBreaches(rule, open, lengthMs).includes("maxTtl"));
    if (found) throw refusal(rule, found.row, "maxTtl");
  }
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

import { Failure, messageOf, toFailure } from "../../errors.js";
import { checkRules } from "../guard/rule-checks.js";
import type { Comparison } from "../plan/comparison.js";
import { type ExposureDiff, outsideRows, type PlannedRow, rowKey } from "../plan/exposure-diff.js";
import { risk, type Risk, type Warning } from "../risk.js";
import { loadSteps, objectKey, type Step } from "../step.js";
import { wholeLease } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import { type LeasedObject, openParts, scanLeases } from "./store.js";

// No rule holds up the end of a lease, and nobody confirms it. So what a change opens only once another lease has
// ended is judged with the change: a public route to a password that is temporary, or to a host whose database route
// is away for an hour. The times do not count, since either lease can be moved later.

const MOST_RISKS = 5;

interface HeldObject {
  changeId: string;
  part: LeasedObject;
}

/** The steps that put these objects of a lease back. */
export async function endingSteps(context: WriteContext, parts: readonly LeasedObject[]): Promise<Step[]> {
  const steps = await loadSteps(context, parts);
  return steps.toReversed().map((step) => ({ ...step, before: step.after, after: step.before }));
}

/** The earliest lease first. */
async function heldObjects({ instance }: WriteContext, meets: (part: LeasedObject) => boolean): Promise<HeldObject[]> {
  const near = scanLeases(instance).all.filter(({ parts }) => parts?.some(meets) ?? true);
  const whole = await Promise.all(near.map((lease) => wholeLease(instance, lease)));
  return whole
    .toSorted((a, b) => a.madeAt.localeCompare(b.madeAt))
    .flatMap(({ changeId, parts = [] }) =>
      openParts(parts)
        .filter(meets)
        .map((part) => ({ changeId, part })),
    );
}

/** The rows that lead from outside to a backend, and that the other diff does not have. */
function beyond(diff: ExposureDiff, other: ExposureDiff): ExposureDiff {
  const known = new Set(outsideRows(other).map(rowKey));
  const isNew = (row: PlannedRow): boolean =>
    row.audience !== "local" && (row.endpoint !== undefined || row.ports?.length !== 0) && !known.has(rowKey(row));
  return { opened: diff.opened.filter(isNew), changed: diff.changed.filter(isNew), closed: [] };
}

function whenOf(rows: readonly PlannedRow[], held: readonly HeldObject[]): string {
  const passed = new Set(rows.flatMap(({ objects }) => objects.map(({ kind, ref }) => objectKey(kind, ref))));
  const found = held.find(({ part }) => passed.has(objectKey(part.kind, part.ref)));
  const ids = new Set((found ? [found] : held).map(({ changeId }) => changeId));
  return ids.size === 1 ? `When the lease of ${[...ids].join()} ends` : "When the leases of earlier changes end";
}

function riskOf(row: PlannedRow, held: readonly HeldObject[]): Risk {
  const check = ["none", "unknown"].includes(row.protection)
    ? "with no known access check"
    : `behind ${row.protection}`;
  const text = `${whenOf([row], held)}, this leaves ${row.target} open at ${row.entry} (${row.audience}), ${check}.`;
  return risk(row.audience === "internet" ? "opens_public" : "opens_private", text, row);
}

/** The risks that a change has once other leases have ended. Throws if it then breaks one of `guard.rules`. */
export async function judgeAfterLeases(
  context: WriteContext,
  change: { steps: readonly Step[]; lengths: ReadonlyMap<string, number> },
  { diff, meets }: Comparison,
  diffOf: (steps: readonly Step[]) => Promise<ExposureDiff>,
): Promise<{ risks: Risk[]; warnings: Warning[] }> {
  const written = new Set(change.steps.map(({ kind, ref }) => objectKey(kind.name, ref)));
  // What the change writes itself inherits the lease, and ends with it.
  const held = meets
    ? await heldObjects(context, (part) => meets(part) && !written.has(objectKey(part.kind, part.ref)))
    : [];
  if (held.length === 0) return { risks: [], warnings: [] };
  let later: ExposureDiff;
  try {
    const ending = await endingSteps(
      context,
      held.map(({ part }) => part),
    );
    later = beyond(await diffOf([...change.steps, ...ending]), diff);
    if (outsideRows(later).length > 0) later = beyond(later, await diffOf(ending));
  } catch (error) {
    context.signal?.throwIfAborted();
    const warning = `What this opens once earlier leases have ended could not be checked: ${messageOf(error)}`;
    return { risks: [], warnings: [{ code: "unknown_effect", text: warning }] };
  }
  const rows = outsideRows(later);
  await checkRules(context.instance, { diff: later, endangered: [] }, change.lengths).catch((error: unknown) => {
    const { code, message } = toFailure(error);
    const hint = "Keep or undo that temporary change first.";
    throw code === "denied"
      ? new Failure(code, `${whenOf(rows, held)}, ${message.replace(/^This/, "this")}`, hint)
      : error;
  });
  return { risks: rows.slice(0, MOST_RISKS).map((row) => riskOf(row, held)), warnings: [] };
}

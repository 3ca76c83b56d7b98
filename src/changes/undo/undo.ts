import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { GUARD_CHANGE } from "../guard/guard-change.js";
import { requireRecord } from "../journal/journal.js";
import { sameState } from "../kind.js";
import { isOpen, leases, openParts } from "../leases/store.js";
import { diffOf } from "../plan/diff.js";
import type { Draft } from "../plan/draft.js";
import type { Plan } from "../plan/plan.js";
import { loadSteps, type Step, type StoredStep } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { type Revision, revisions, undoableSteps } from "./revisions.js";

export async function requireRevision(instance: Instance, changeId: string): Promise<Revision> {
  const revision = await revisions.read(instance, changeId);
  if (revision) return revision;
  const { status, tool } = await requireRecord(instance, changeId);
  if (tool === GUARD_CHANGE)
    throw new Failure(
      "invalid_input",
      `Change ${changeId} is an edit of netwright.yaml, which only the owner can undo.`,
    );
  if (status === "applied")
    throw new Failure("not_found", `The earlier state of change ${changeId} is gone from state/revisions.`);
  throw new Failure(
    "invalid_input",
    `Change ${changeId} was not applied (it is ${status}), so there is nothing to undo.`,
  );
}

/** While a change has a lease, its objects are where the lease has followed them. */
async function stepsToUndo({ instance }: WriteContext, revision: Revision): Promise<StoredStep[]> {
  const { changeId } = revision;
  const lease = await leases.find(instance, changeId);
  if (!lease?.parts || !isOpen(lease)) return undoableSteps(revision);
  for (const later of new Set(lease.parts.flatMap(({ coveredBy = [] }) => coveredBy))) {
    const covering = await leases.read(instance, later);
    if (!covering || !isOpen(covering)) continue;
    const message = `Change ${changeId} cannot be undone, because change ${later} has a lease on the same object.`;
    throw new Failure("conflict", message, "Undo or keep that one first.");
  }
  return openParts(lease.parts);
}

/**
 * The step that puts an object back, or undefined when it is back already. Throws unless it is `current`ly as the
 * change left it.
 */
export function reversalOf(revision: Revision, { kind, ref, before, after }: Step, current: unknown): Step | undefined {
  // Undoing a rename after the leased object has gone would bring it back under its old name, without the lease.
  const wentWithLease = before === null && current === null && Boolean(revision.inherits?.length);
  if (sameState(kind, current, before) && !wentWithLease) return undefined;
  if (sameState(kind, current, after)) return { kind, ref, before: current, after: before };
  throw new Failure(
    "conflict",
    `Change ${revision.changeId} cannot be undone, because ${kind.label(ref)} has changed since.`,
    "The diff shows what has changed since. Undo the later change first, or edit the object directly.",
    { diff: diffOf([{ kind, ref, before: after, after: current }]) },
  );
}

/** Throws when no step of the change can be undone. Otherwise it says what stays, if anything does. */
export async function finalPartOf(context: WriteContext, revision: Revision): Promise<string | undefined> {
  const { changeId, irreversible, steps } = revision;
  if (!irreversible) return undefined;
  const undoable = new Set(undoableSteps(revision));
  if (undoable.size === 0) throw new Failure("invalid_input", `Change ${changeId} cannot be undone: ${irreversible}`);
  const final = await loadSteps(
    context,
    steps.filter((step) => !undoable.has(step)),
  );
  const labels = final.map(({ kind, ref }) => kind.label(ref)).join(", ");
  return `What change ${changeId} did to ${labels} stays, because it cannot be undone: ${irreversible}`;
}

/** Puts back the earlier state of each object, provided that it is still as the change left it. */
export async function planUndo(context: WriteContext, draft: Draft, revision: Revision): Promise<Plan> {
  const { changeId, summary, tools } = revision;
  const stays = await finalPartOf(context, revision);
  for (const step of (await loadSteps(context, await stepsToUndo(context, revision))).toReversed()) {
    const back = reversalOf(revision, step, await draft.read(step.kind, step.ref));
    if (back) await draft.set(back.kind, back.ref, back.after);
  }
  return {
    summary: `Undo ${changeId}: ${summary}`,
    tools,
    undoes: changeId,
    warnings: stays ? [{ code: "not_undone", text: stays }] : [],
  };
}

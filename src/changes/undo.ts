import { Failure } from "../errors.js";
import type { Instance } from "../instance/instance.js";
import type { Context } from "./context.js";
import { diffOf } from "./diff.js";
import type { Draft } from "./draft.js";
import { GUARD_CHANGE } from "./guard/guard-change.js";
import { requireRecord } from "./journal/journal.js";
import { sameState } from "./kind.js";
import { isOpen, leases, openParts } from "./leases/store.js";
import type { Plan } from "./plan.js";
import { type Revision, revisions } from "./revisions.js";
import { loadSteps, type StoredStep } from "./step.js";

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
async function stepsToUndo({ instance }: Context, { changeId, steps }: Revision): Promise<StoredStep[]> {
  const lease = await leases.read(instance, changeId).catch(() => undefined);
  if (!lease?.parts || !isOpen(lease)) return steps;
  for (const later of new Set(lease.parts.flatMap(({ coveredBy = [] }) => coveredBy))) {
    const covering = await leases.read(instance, later);
    if (!covering || !isOpen(covering)) continue;
    const message = `Change ${changeId} cannot be undone, because change ${later} has a lease on the same object.`;
    throw new Failure("conflict", message, "Undo or keep that one first.");
  }
  return openParts(lease.parts);
}

/** Puts back the earlier state of each object, provided that it is still as the change left it. */
export async function planUndo(context: Context, draft: Draft, revision: Revision): Promise<Plan> {
  const { changeId, irreversible } = revision;
  if (irreversible) throw new Failure("invalid_input", `Change ${changeId} cannot be undone: ${irreversible}`);
  for (const { kind, ref, before, after } of (
    await loadSteps(context, await stepsToUndo(context, revision))
  ).toReversed()) {
    const current = await draft.read(kind, ref);
    // Undoing a rename after the leased object has gone would bring it back under its old name, without the lease.
    const wentWithLease = before === null && current === null && Boolean(revision.inherits?.length);
    if (sameState(kind, current, before) && !wentWithLease) continue;
    if (!sameState(kind, current, after)) {
      throw new Failure(
        "conflict",
        `Change ${changeId} cannot be undone, because ${kind.label(ref)} has changed since.`,
        "The diff shows what has changed since. Undo the later change first, or edit the object directly.",
        { diff: diffOf([{ kind, ref, before: after, after: current }]) },
      );
    }
    await draft.set(kind, ref, before);
  }
  return { summary: `Undo ${changeId}: ${revision.summary}`, tools: revision.tools, undoes: changeId };
}

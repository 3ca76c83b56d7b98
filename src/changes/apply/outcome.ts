import { appendRecord, type JournalEntry } from "../journal/journal.js";
import { keepLeasesUp } from "../leases/keep-up.js";
import { objectDigest } from "../leases/store.js";
import { locksOf } from "../locks.js";
import { noteEffect } from "../plan/effect.js";
import { entryFor, isLeaseEnd, type Proposal, undoneBy } from "../proposal.js";
import { rememberSettings } from "../recovery/good-settings.js";
import { inFlight, readAgain } from "../recovery/in-flight.js";
import { failedAttempts } from "../recovery/retries.js";
import { lastChanges, type Revision, revisions } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";

function revisionOf({ changeId, tools, summary, steps, risks, finalSteps }: Proposal): Revision {
  const irreversible = steps.find((step) => step.irreversible)?.irreversible;
  const ts = new Date().toISOString();
  return { changeId, ts, tools, summary, risky: risks.length > 0, irreversible, finalSteps, steps };
}

/** Stores what undo, leases and drift need, and ends the change. Safe to repeat. Returns when it will be undone. */
export async function recordApplied(
  context: WriteContext,
  change: Proposal,
  fields: Pick<JournalEntry, "live" | "result" | "recovered">,
): Promise<string | undefined> {
  const { instance } = context;
  const { changeId } = change;
  const revision = (await revisions.read(instance, changeId)) ?? revisionOf(change);
  await revisions.write(instance, changeId, revision);
  const expiresAt = await keepLeasesUp(context, change, revision, fields.live ?? false);
  for (const { kind, ref } of change.steps)
    await lastChanges.write(instance, objectDigest({ kind, ref }), { kind, ref, changeId });
  for (const undoneId of isLeaseEnd(change) ? [] : undoneBy(change)) {
    const undone = await revisions.read(instance, undoneId);
    if (undone) await revisions.write(instance, undoneId, { ...undone, undoneBy: changeId });
  }
  if (!isLeaseEnd(change)) await rememberSettings(instance, locksOf(context.registry, { steps: change.steps }));
  if (change.exposure) await (await context.registry.exposure?.())?.noteApplied(context, changeId, change.exposure);
  await recordEnd(context, change, { ...fields, status: "applied", expiresAt });
  return expiresAt;
}

/** Writes the outcome that ends a change. */
export async function recordEnd(
  context: WriteContext,
  change: Proposal,
  fields: Partial<JournalEntry> & Pick<JournalEntry, "status">,
): Promise<void> {
  const { instance } = context;
  if (fields.status !== "failed" && fields.status !== "rolled_back") await noteEffect(context, change);
  await appendRecord(instance, { ...entryFor(change, fields.status), ...fields });
  await inFlight.remove(instance, change.changeId);
  await failedAttempts.remove(instance, change.changeId);
}

/** Records the outcome as unknown, and leaves the change to be looked at again. `since` is when it was written. */
export async function recordDoubt(
  context: WriteContext,
  change: Proposal,
  doubt: { since: number; seq?: number; objects: string[] },
  fields: Partial<JournalEntry>,
): Promise<void> {
  const { instance } = context;
  await noteEffect(context, change);
  await inFlight.write(instance, change.changeId, {
    ...change,
    lookAgain: { ...doubt, nextAt: readAgain.after().retryAt },
  });
  await appendRecord(instance, { ...entryFor(change, "unknown"), ...fields });
}

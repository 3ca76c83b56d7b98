import { appendRecord, type JournalEntry } from "../journal/journal.js";
import { leaseRecordOf, storeLeaseRecord } from "../leases/keep-up.js";
import { objectDigest } from "../leases/store.js";
import { locksOf } from "../locks.js";
import { noteEffect } from "../plan/effect.js";
import { entryFor, type Proposal, undoneBy } from "../proposal.js";
import { rememberSettings } from "../recovery/good-settings.js";
import { inFlight, readAgain } from "../recovery/in-flight.js";
import { failedAttempts } from "../recovery/retries.js";
import { lastChanges, type Revision, revisions, markUndone } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";

async function revisionOf(context: WriteContext, change: Proposal, wasLive?: boolean): Promise<Revision> {
  const {
    changeId,
    tools,
    summary,
    steps,
    risks,
    finalSteps,
    chosenKeys = {},
    endsLease,
    excusedRows,
    byObject,
    closing,
  } = change;
  const irreversible = steps.find((step) => step.irreversible)?.irreversible;
  const facts = { changeId, ts: new Date().toISOString(), tools, summary, risky: risks.length > 0, irreversible };
  // The system may have chosen an object's id only when it was written.
  const together = change.together?.map((keys) => keys.map((key) => chosenKeys[key] ?? key));
  const leaseRecord = await leaseRecordOf(context, change, wasLive);
  return { ...facts, finalSteps, steps, together, endsLease, excusedRows, byObject, closing, ...leaseRecord };
}

/** Stores what undo, leases and drift need, and ends the change. Safe to repeat. Returns when it will be undone. */
export async function recordApplied(
  context: WriteContext,
  change: Proposal,
  fields: Pick<JournalEntry, "live" | "result" | "recovered">,
): Promise<string | undefined> {
  const { instance, registry } = context;
  const { changeId, closing } = change;
  // The revision is stored first, and is all that a repeat after a crash goes by.
  const stored = await revisions.find(instance, changeId);
  const revision = stored?.timelines ? stored : await revisionOf(context, change, fields.live);
  await revisions.write(instance, changeId, revision);
  await storeLeaseRecord(context, change, revision);
  for (const { kind, ref } of change.steps)
    await lastChanges.write(instance, objectDigest({ kind, ref }), { kind, ref, changeId });
  // A lease counts as undone only when all of it is seen to be closed, and its end may run on earlier settings.
  if (!closing) {
    for (const undoneId of undoneBy(change)) await markUndone(instance, undoneId, changeId);
    await rememberSettings(instance, locksOf(registry, { steps: change.steps }));
  }
  if (change.exposure) await (await context.registry.exposure?.())?.noteApplied(context, changeId, change.exposure);
  await recordEnd(context, change, { ...fields, status: "applied", expiresAt: revision.expiresAt });
  return revision.expiresAt;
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

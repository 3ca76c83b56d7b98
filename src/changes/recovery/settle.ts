import { Failure, messageOf } from "../../errors.js";
import { canBeReadBack } from "../apply/abandon.js";
import { activationGroups, mergeLiveness, putInEffect } from "../apply/activate.js";
import { loadAttempts, withSteps, asFarAsWritten } from "../apply/apply.js";
import { recordApplied, recordDoubt, recordEnd } from "../apply/outcome.js";
import { type AttemptedStep, doubtAbout, rollBack, standingOf } from "../apply/rollback.js";
import { findRecord, recordsBackward } from "../journal/journal.js";
import type { Liveness } from "../kind.js";
import { leaseRecordOf, storeLeaseRecord } from "../leases/keep-up.js";
import { leases } from "../leases/store.js";
import { releaseObjects } from "../leases/timeline-store.js";
import { type Proposal } from "../proposal.js";
import { loadStep, objectKey, keyOf } from "../step.js";
import { lastChangeOf, revisions } from "../undo/revisions.js";
// To settle a change is to find out what became of it, and to record that. Each of its objects is read:
//
// - If all are as the change would leave them, it is activated and recorded as applied. Its ttl counts from the write.
// - If only some are, those are rolled back, because a part of a change is not what was confirmed.
// - An API may carry out a request long after it failed. Such objects are read again for 15 minutes.
// - An object that is in neither state is left alone, and the outcome is recorded as unknown.
import type { WriteContext } from "../write-context.js";
import { inFlight, type UnfinishedChange, readAgain } from "./in-flight.js";

/** How long an API may take to carry out a request that it answered with an error, or not at all. */
const LOOK_FOR_MS = 15 * 60_000;

interface Found {
  landed: AttemptedStep[];
  absent: AttemptedStep[];
  unclear: AttemptedStep[];
  /** It has landed on what a later change wrote. */
  overwrote: boolean;
}

/** By the journal's order, since the clock may have been turned back. */
async function changesAppliedAfter({ instance }: WriteContext, seq: number): Promise<Set<string>> {
  const ids = new Set<string>();
  for await (const { record } of recordsBackward(instance)) {
    if (record.seq <= seq) break;
    if (record.status === "applied") ids.add(record.changeId);
  }
  return ids;
}

/** A change may wait long to be settled. What a later one wrote meanwhile is the state that it would land on. */
async function onLaterState(context: WriteContext, step: AttemptedStep, laterIds: Set<string>): Promise<AttemptedStep> {
  const { instance } = context;
  const last = await lastChangeOf(instance, step.kind.name, step.ref);
  const revision = last && laterIds.has(last.changeId) ? await revisions.find(instance, last.changeId) : undefined;
  const key = keyOf(step);
  const later = revision?.steps.findLast(({ kind, ref }) => objectKey(kind, ref) === key);
  return later ? { ...step, before: (await loadStep(context, later)).after } : step;
}

async function readSteps(context: WriteContext, change: Proposal, seq: number, only?: string[]): Promise<Found> {
  const found: Found = { landed: [], absent: [], unclear: [], overwrote: false };
  const laterIds = await changesAppliedAfter(context, seq);
  for (const planned of await loadAttempts(context, change)) {
    // The others were never sent, or were taken back. Whatever they hold now is not this change's doing.
    if (only && !only.includes(keyOf(planned))) continue;
    const step = await onLaterState(context, planned, laterIds);
    const { standing, state } = await standingOf(context, step);
    found.overwrote ||= standing === "after" && step !== planned;
    if (standing === "after") found.landed.push({ ...step, after: state });
    else found[standing === "before" ? "absent" : "unclear"].push(step);
  }
  return found;
}

async function activateAll(context: WriteContext, steps: readonly AttemptedStep[]): Promise<Liveness> {
  const observed: Liveness[] = [];
  for (const group of activationGroups(steps)) observed.push(await putInEffect(context, group));
  return mergeLiveness(observed);
}

/** Finds out what became of a change that a crash cut short, or whose write may have landed after its error. */
export async function settle(context: WriteContext, { lookAgain, ...planned }: UnfinishedChange): Promise<void> {
  const { instance } = context;
  const { changeId, ttlMs } = planned;
  const latest = await findRecord(instance, changeId);
  if (latest?.status !== "started" && !(lookAgain && latest?.status === "unknown"))
    return inFlight.remove(instance, changeId);
  const since = lookAgain?.since ?? Date.parse(latest.ts);
  const seq = lookAgain?.seq ?? latest.seq;
  // The lease has been running since the write.
  const change = {
    ...planned,
    endsAt: planned.endsAt ?? (ttlMs === undefined ? undefined : new Date(since + ttlMs).toISOString()),
  };
  const finished = await revisions.find(instance, changeId);
  if (finished) {
    // It was written and verified; only its records are incomplete.
    const { live } = await activateAll(context, await loadAttempts(context, change)).catch(() => ({ live: false }));
    await recordApplied(context, { ...change, steps: finished.steps }, { live, recovered: true });
    return;
  }

  const { landed, absent, unclear, overwrote } = await readSteps(context, change, seq, lookAgain?.objects);
  const messages = [
    lookAgain ? "This change was read again after its error." : "The process ended in the middle of this change.",
  ];
  if (!overwrote && (landed.length === change.steps.length || (change.closing && landed.length > 0))) {
    const observed = await activateAll(context, landed).catch((error: unknown) => {
      if (error instanceof Error && "syscall" in error) throw error;
      messages.push(messageOf(error));
      return change.closing ? { live: false } : undefined;
    });
    if (observed) {
      await recordApplied(context, await asFarAsWritten(context, change, landed), {
        live: observed.live,
        recovered: true,
      });
      return;
    }
  }

  // Half of a change may be the route without its protection. And a late write must not replace a newer change.
  const { reverted, left } = await rollBack(context, landed);
  const doubts = [
    ...unclear.map((step) => `${step.kind.label(step.ref)}: ${doubtAbout(step)}`),
    ...left.map(({ reason }) => reason),
  ];
  const error = { code: "unavailable", message: [...messages, ...doubts].join(" ") };
  await releaseObjects(context, changeId, [...reverted, ...absent]);
  // What cannot be taken back now must not outlive its ttl unseen.
  const leftovers = [...unclear, ...left.map(({ step }) => step)].filter(canBeReadBack);
  const isLeased = ttlMs === undefined || (await leases.find(instance, changeId)) !== undefined;
  if (leftovers.length > 0 && !isLeased) {
    const rest = withSteps(change, leftovers);
    await storeLeaseRecord(context, rest, await leaseRecordOf(context, rest));
  }
  // A file is written or not. Only an API can still carry out a request, and a crash left at most one under way.
  const mayLand = (lookAgain ? [...absent, ...unclear] : absent.slice(0, 1)).filter(({ kind }) => kind.type !== "file");
  const objects = [...mayLand, ...left.flatMap(({ step }) => (step.irreversible ? [] : step))].map(keyOf);
  if (objects.length > 0 && Date.now() < since + LOOK_FOR_MS) {
    if (!lookAgain) return recordDoubt(context, change, { since, seq, objects }, { error, recovered: true });
    // The wait is a tenth of the time since the write.
    const nextAt = readAgain.after((Date.now() - since) / 20).retryAt;
    await inFlight.write(instance, changeId, { ...change, lookAgain: { since, seq, objects, nextAt } });
    // Thrown so that doctor and server_info show it.
    if (left.length > 0) throw new Failure("unavailable", left.map(({ reason }) => reason).join(" "));
    return;
  }
  const status = doubts.length > 0 ? "unknown" : reverted.length > 0 ? "rolled_back" : "failed";
  if (status === "failed" && lookAgain) error.message += " None of it is in place.";
  await recordEnd(context, change, { status, error, recovered: true });
}

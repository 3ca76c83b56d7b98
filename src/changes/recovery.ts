import { messageOf } from "../errors.js";
import { repairInterruptedSaves } from "../host/managed-file.js";
import { isHeld, withLock } from "../instance/lock.js";
import { activationGroups, putInEffect } from "./activate.js";
import { inFlight, loadAttempts, recordOutcome, withSteps } from "./apply.js";
import type { Context } from "./context.js";
import { findRecord, type JournalRecord } from "./journal/journal.js";
import type { Proposal } from "./proposal.js";
import { mayTry, setbacks, tryNow } from "./retries.js";
import { lastChangeOf, revisions } from "./revisions.js";
import { type AttemptedStep, doubtAbout, rollBack, standingOf } from "./rollback.js";

/** A change may wait long to be settled, and what a later one wrote meanwhile is not its to take back. */
async function laterWriter(
  { instance }: Context,
  step: AttemptedStep,
  intent: JournalRecord,
): Promise<string | undefined> {
  const last = await lastChangeOf(instance, step.kind.name, step.ref);
  const revision =
    last && last.changeId !== intent.changeId ? await revisions.read(instance, last.changeId) : undefined;
  return revision && revision.ts > intent.ts ? revision.changeId : undefined;
}

async function settle(context: Context, change: Proposal): Promise<void> {
  const { instance } = context;
  const intent = await findRecord(instance, change.changeId);
  if (intent?.status !== "started") {
    await inFlight.remove(instance, change.changeId);
    return;
  }
  const steps = await loadAttempts(context, change);
  const landed: AttemptedStep[] = [];
  const unclear: string[] = [];
  for (const step of steps) {
    const label = step.kind.label(step.ref);
    const later = await laterWriter(context, step, intent);
    if (later) {
      unclear.push(`${label}: Change ${later} has written it since.`);
      continue;
    }
    const { standing, state } = await standingOf(context, step);
    if (standing === "after") landed.push({ ...step, after: state });
    if (standing === "unknown") unclear.push(`${label}: ${doubtAbout(step)}`);
  }
  let message = "The process ended in the middle of this change.";
  if (landed.length === steps.length) {
    try {
      let live = true;
      for (const group of activationGroups(landed)) live = (await putInEffect(context, group)).live && live;
      // The lease has been running since the write.
      const ttlMs = change.ttlMs && change.ttlMs - (Date.now() - Date.parse(intent.ts));
      await recordOutcome(context, withSteps({ ...change, ttlMs }, landed), "applied", { live, recovered: true });
      return;
    } catch (error) {
      if (error instanceof Error && "syscall" in error) throw error;
      message += ` ${messageOf(error)}`;
    }
  }
  const { reverted, left } = await rollBack(context, landed);
  const doubts = [...unclear, ...left];
  const status = doubts.length > 0 ? "unknown" : reverted > 0 ? "rolled_back" : "failed";
  const error = { code: "unavailable", message: [message, ...doubts].join(" ") };
  await recordOutcome(context, change, status, { error, recovered: true });
}

async function dueToSettle({ instance }: Context): Promise<string[]> {
  const due: string[] = [];
  for (const changeId of await inFlight.names(instance)) if (await mayTry(instance, changeId)) due.push(changeId);
  return due;
}

const writeLock = ({ instance }: Context): string => instance.path("state", "write.lock");

/**
 * Runs `work` as the only writer of the instance, once whatever a crash left behind is settled. One system being down
 * must not hold up writes to the others, so a change that cannot be settled yet waits.
 */
export function asOnlyWriter<T>(context: Context, work: () => Promise<T>): Promise<T> {
  const { instance } = context;
  return withLock(writeLock(context), async () => {
    // A file that cannot be repaired yet fails its own next save, and doctor names it.
    await repairInterruptedSaves(instance);
    for (const changeId of await dueToSettle(context)) {
      await tryNow(instance, changeId, `The interrupted change ${changeId} cannot be settled yet`, async () => {
        const change = await inFlight.read(instance, changeId);
        if (change) await settle({ ...context, signal: undefined, change }, change);
        await setbacks.remove(instance, changeId);
      });
    }
    return work();
  });
}

/** Settles what a crash left behind. While another process holds the lock, that process recovers it. */
export async function recover(context: Context): Promise<void> {
  if ((await dueToSettle(context)).length === 0 || (await isHeld(writeLock(context)))) return;
  await asOnlyWriter(context, () => Promise.resolve());
}

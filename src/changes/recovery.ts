import { messageOf } from "../errors.js";
import { withLock } from "../instance/lock.js";
import { logLine } from "../secrets/scrub.js";
import { inFlight, loadAttempts, recordOutcome, withSteps } from "./apply.js";
import type { Context } from "./context.js";
import { findRecord } from "./journal.js";
import type { Proposal } from "./proposal.js";
import { type AttemptedStep, rollBack, standingOf } from "./rollback.js";

async function settle(context: Context, change: Proposal): Promise<void> {
  const { instance } = context;
  if ((await findRecord(instance, change.changeId))?.status !== "started") {
    await inFlight.remove(instance, change.changeId);
    return;
  }
  const steps = await loadAttempts(context, change);
  const landed: AttemptedStep[] = [];
  const unclear: string[] = [];
  for (const step of steps) {
    const { standing, state } = await standingOf(context, step);
    if (standing === "after") landed.push({ ...step, after: state });
    if (standing === "unknown") unclear.push(`${step.kind.label(step.ref)}: whether it was changed cannot be told.`);
  }
  let message = "The process ended in the middle of this change.";
  if (landed.length === steps.length) {
    try {
      let live = true;
      for (const step of landed) live = ((await step.kind.verify?.(step, context))?.live ?? true) && live;
      await recordOutcome(context, withSteps(change, landed), "applied", { live, recovered: true });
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

const RETRY_MS = 30_000;
const retryAt = new Map<string, number>();

/** One system being down must not hold up writes to the others, so a change that cannot be settled yet waits. */
async function settleInterrupted(context: Context): Promise<void> {
  for (const changeId of await inFlight.names(context.instance)) {
    if (Date.now() < (retryAt.get(changeId) ?? 0)) continue;
    try {
      const change = await inFlight.read(context.instance, changeId);
      if (change) await settle({ ...context, signal: undefined }, change);
    } catch (error) {
      retryAt.set(changeId, Date.now() + RETRY_MS);
      logLine(`The interrupted change ${changeId} cannot be settled yet: ${messageOf(error)}`);
    }
  }
}

/** Runs `work` as the only writer of the instance, once whatever a crash left behind is settled. */
export function asOnlyWriter<T>(context: Context, work: () => Promise<T>): Promise<T> {
  return withLock(context.instance.path("state", "write.lock"), async () => {
    await settleInterrupted(context);
    return work();
  });
}

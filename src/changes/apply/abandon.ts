import { Failure, toFailure } from "../../errors.js";
import { mayHaveArrived } from "../../http/client.js";
import { type Proposal } from "../proposal.js";
import { type Step, keyOf } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { recordDoubt, recordEnd } from "./outcome.js";
import { type AttemptedStep, rollBack } from "./rollback.js";

/** Whether an API may carry out a write although it answered with this error, or not at all. */
export function mayLandLate(failure: Failure): boolean {
  return ("status" in failure.details || "errno" in failure.details) && mayHaveArrived(failure);
}

/** A write that was turned down did not happen, and what is there now may be someone else's. */
export function mayHaveHappened({ kind, ref }: Step, failure: Failure): boolean {
  if (kind.hasPendingId?.(ref)) return mayHaveArrived(failure);
  if (kind.type === "action" && failure.details.status !== undefined) return mayHaveArrived(failure);
  return failure.code === "unavailable" || failure.code === "upstream_error" || mayLandLate(failure);
}

export const canBeReadBack = ({ kind, ref }: Step): boolean => kind.type !== "action" && !kind.hasPendingId?.(ref);

/** Rolls a failed change back, records what became of it, and returns the error for the caller. */
export async function abandon(
  context: WriteContext,
  change: Proposal,
  attempted: AttemptedStep[],
  { cause, startedAt }: { cause: unknown; startedAt: number },
): Promise<Failure> {
  const { code, message, hint, details } = toFailure(cause);
  const { reverted, left } = change.closing ? { reverted: [], left: [] } : await rollBack(context, attempted);
  // A request that was sent more than once may land more than once, so a late one is looked for even after a rollback.
  const late = attempted.filter(
    (step) => step.mayLand && canBeReadBack(step) && (details.retried || !reverted.includes(step)),
  );
  const objects = [...late, ...left.map(({ step }) => step)].filter(canBeReadBack).map(keyOf);
  const watched = objects.length > 0;
  const status = left.length > 0 || watched ? "unknown" : reverted.length > 0 ? "rolled_back" : "failed";
  const aftermath = [
    ...(status === "rolled_back" ? ["The change was rolled back."] : []),
    ...(left.length > 0
      ? ["The change could not be rolled back whole; check these.", ...left.map(({ reason }) => reason)]
      : []),
    ...(left.length === 0 && watched ? ["The write is not there now, but may still land."] : []),
    ...(watched
      ? [
          `netwright reads it again until that is settled, and audit_get shows the outcome. If it lands, it can be undone${change.ttlMs === undefined ? "" : " and its ttl holds"}.`,
        ]
      : []),
    ...(status === "unknown" && !watched && change.ttlMs !== undefined ? ["What is left will not undo itself."] : []),
  ];
  const error = {
    code,
    message: [aftermath.length > 0 ? message.replace(/(?<![.?!])$/, ".") : message, ...aftermath].join(" "),
  };
  const recording = watched
    ? recordDoubt(context, change, { since: startedAt, objects }, { error })
    : recordEnd(context, change, { status, error });
  // If even this cannot be written, the next start settles the change; the caller needs the first error.
  await recording.catch(() => undefined);
  if (watched) await context.registry.handToKeeper(context.instance, change.changeId).catch(() => undefined);
  const rolledBack = status === "failed" ? undefined : status === "rolled_back";
  const outcome = status === "unknown" ? status : undefined;
  return new Failure(code, error.message, hint, { ...details, changeId: change.changeId, rolledBack, outcome });
}

import { messageOf, toFailure } from "../../errors.js";
import { isRecord, sameData } from "../../formats/data.js";
import { sameState, viewOf } from "../kind.js";
import type { Step } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { activationGroups, putInEffect, type WrittenStep } from "./activate.js";

export interface AttemptedStep extends WrittenStep {
  irreversible?: string;
  revert?: () => Promise<void>;
  /** Its write failed in such a way that it may be carried out all the same. */
  mayLand?: boolean;
}

/** A system fills in defaults, so what it stores may be more than what was sent. */
function includes(actual: unknown, intended: unknown): boolean {
  if (!isRecord(actual) || !isRecord(intended)) return sameData(actual, intended);
  return Object.entries(intended).every(([key, value]) => value === undefined || includes(actual[key], value));
}

/** Where an object stands after a write that may or may not have happened. */
export async function standingOf(
  context: WriteContext,
  { kind, ref, before, after }: Step,
): Promise<{ standing: "before" | "after" | "unknown"; state: unknown }> {
  if (kind.type === "action" || kind.hasPendingId?.(ref)) return { standing: "unknown", state: null };
  const state = await kind.read(ref, context);
  if (sameState(kind, state, before)) return { standing: "before", state };
  return { standing: includes(viewOf(kind, state), viewOf(kind, after)) ? "after" : "unknown", state };
}

/** What to tell of a step whose standing is unknown. */
export function doubtAbout({ kind, ref }: Step): string {
  if (kind.hasPendingId?.(ref)) {
    return "It may have been created, but its id never arrived. Look for it in the list, and delete it before you repeat the call.";
  }
  return kind.type === "action"
    ? "It may have been done."
    : "It is neither as it was nor as this change would leave it.";
}

/** Returns the step that took it back, unless the object was never written. */
async function takeBack(context: WriteContext, step: AttemptedStep): Promise<Step | undefined> {
  const { kind, ref, before } = step;
  const { standing, state } = await standingOf(context, step).catch((error: unknown) => {
    // The write itself may be what made the object unreadable.
    if (step.revert) return { standing: "after", state: step.after };
    throw error;
  });
  if (standing === "before") return undefined;
  if (step.irreversible && (standing === "after" || kind.type === "action")) throw new Error(step.irreversible);
  if (standing === "unknown") throw new Error(doubtAbout(step));
  const back = { kind, ref, before: state, after: before };
  const writeEarlierState = (): Promise<unknown> => kind.write(back, context);
  await (step.revert ?? writeEarlierState)().catch((error: unknown) => {
    // Someone has saved the file meanwhile, so only this object's part of it is put back.
    if (step.revert && toFailure(error).code === "conflict") return writeEarlierState();
    throw error;
  });
  return back;
}

export interface Rollback {
  reverted: AttemptedStep[];
  /** Those that could not be taken back. */
  left: { step: AttemptedStep; reason: string }[];
}

/** Takes back the steps, last first. */
export async function rollBack(context: WriteContext, steps: readonly AttemptedStep[]): Promise<Rollback> {
  const outcome: Rollback = { reverted: [], left: [] };
  const written: Step[] = [];
  for (const step of steps.toReversed()) {
    try {
      const back = await takeBack(context, step);
      if (!back) continue;
      written.push(back);
      outcome.reverted.push(step);
    } catch (error) {
      outcome.left.push({ step, reason: `${step.kind.label(step.ref)}: ${messageOf(error)}` });
    }
  }
  // The stored state is back; a system that did not take the change may not take this either.
  for (const group of activationGroups(written)) await putInEffect(context, group).catch(() => undefined);
  return outcome;
}

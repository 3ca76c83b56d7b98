import { Failure, toFailure } from "../../errors.js";
import { sameData } from "../../formats/data.js";
import { standingOf } from "../apply/rollback.js";
import type { Context } from "../context.js";
import { type AnyKind, type Placed, sameState } from "../kind.js";
import { Draft } from "../plan/draft.js";
import type { Step } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { termsOn } from "./keep-up.js";
import { type LeasedObject, endOf } from "./store.js";
import { timelineOf, timelineOfPart } from "./timeline-store.js";
import {
  type Timeline,
  type TimelineChange,
  mergeStates,
  place,
  samePlaced,
  simplified,
  stateAt,
  stateOf,
  stepsBetween,
  withActualState,
  withoutLeases,
} from "./timeline.js";

// Reads a leased object, and tells what the end of one lease has to do to it.

/** `leased`: the lease's change is in place. `restored`: it is gone already. `edited`: someone else has changed it. */
export interface Inspection {
  part: LeasedObject;
  kind: AnyKind;
  standing: "leased" | "restored" | "edited";
  current: Placed | null;
  /** What the end is to write. It has no steps when later changes hide the lease's own. */
  steps: Step[];
  /** The end as a step of one object, with which to ask the running system whether it is closed. */
  closing: Step;
  /** The timeline now and after the end. Absent when the lease's layer is gone from it already. */
  change?: TimelineChange;
}

async function readAt(context: Context, kind: AnyKind, ref: unknown): Promise<Placed | null> {
  const state = await kind.read?.(kind.ref.parse(ref), context).catch((error: unknown) => {
    // What it belonged to is gone: a device, for its tags.
    if (toFailure(error).details.status === 404) return null;
    throw error;
  });
  return place(ref, state);
}

/** Whether someone else's edit leaves the fields alone that the lease has changed. */
function isBeside(kind: AnyKind, leased: Placed | null, current: Placed | null, target: Placed | null): boolean {
  if (!leased || !current || !target) return false;
  return !mergeStates(kind, { common: leased.state, winner: current.state, other: target.state, byHand: true })
    .conflict;
}

/** Whether the object is as it would be if every lease that is due had ended, as after an end that left no record. */
async function isPastAllDue(
  { instance }: Context,
  kind: AnyKind,
  line: Timeline,
  current: Placed | null,
): Promise<boolean> {
  const terms = await termsOn(instance, [line]);
  const due = new Set([...terms.values()].filter((each) => endOf(each) <= Date.now()).map(({ changeId }) => changeId));
  return (
    due.size > 1 &&
    samePlaced(
      kind,
      current,
      stateOf(kind, line, (id) => due.has(id)),
    )
  );
}

export async function inspect(context: WriteContext, leaseId: string, part: LeasedObject): Promise<Inspection> {
  const kind = await context.registry.kind(part.kind);
  const stored = await timelineOf(context.instance, leaseId, part);
  const line = stored ?? timelineOfPart(leaseId, part);
  const isOwn = (id: string): boolean => id === leaseId;
  const [leased, target] = [stateOf(kind, line), stateOf(kind, line, isOwn)];
  const ref = kind.ref.parse((leased ?? target ?? part).ref);
  const [atLeased, atTarget] = [
    await readAt(context, kind, ref),
    target && !sameData(target.ref, ref) ? await readAt(context, kind, target.ref) : null,
  ];
  const current = atLeased ?? atTarget;
  const [closing = { kind, ref, before: leased?.state ?? null, after: stateAt(target, ref) }] = stepsBetween(
    kind,
    leased,
    target,
  );
  const found = (standing: Inspection["standing"], from: Timeline = line): Inspection => {
    const after = simplified(kind, withoutLeases(from, isOwn));
    const steps = standing === "leased" ? stepsBetween(kind, current, stateOf(kind, from, isOwn)) : [];
    return { part, kind, standing, current, steps, closing, change: stored && { before: from, after } };
  };

  // Something else has taken the name that it is to get back.
  if (atLeased && atTarget) return found("edited");
  if (samePlaced(kind, current, leased))
    return found(stored || !samePlaced(kind, leased, target) ? "leased" : "restored");
  if (current === null || samePlaced(kind, current, target)) return found("restored");
  // A system may add defaults to what the end has written.
  if (part.activations !== undefined && (await standingOf(context, closing)).standing === "after")
    return found("restored");
  if (await isPastAllDue(context, kind, line, current)) return found("restored");
  if (!isBeside(kind, leased, current, target)) return found("edited");
  const beside = found("leased", withActualState(kind, line, current));
  return beside.steps.length > 0 || samePlaced(kind, leased, target) ? beside : found("restored");
}

/** Puts the end of the lease on these objects in a draft, the last one first. */
export async function planEnd(draft: Draft, objects: readonly Inspection[]): Promise<void> {
  for (const { kind, steps, change } of objects.toReversed()) {
    for (const { ref, before, after } of steps) {
      if (!sameState(kind, await draft.read(kind, kind.ref.parse(ref)), before))
        throw new Failure("conflict", `Someone else has just changed ${kind.label(kind.ref.parse(ref))}.`);
      await draft.set(kind, kind.ref.parse(ref), kind.state.nullable().parse(after));
    }
    if (change) draft.setTimeline(change.before, change.after);
    draft.endWrite();
  }
}

export const labelOf = ({ kind, closing }: Inspection): string => kind.label(closing.ref);

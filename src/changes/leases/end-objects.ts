import { Failure, messageOf, toFailure } from "../../errors.js";
import { applyProposal } from "../apply/apply.js";
import { standingOf } from "../apply/rollback.js";
import { type Liveness, sameState } from "../kind.js";
import { propose } from "../plan/plan.js";
import { LEASE_END, opensAnything } from "../proposal.js";
import { loadStep, type Step } from "../step.js";
import { revisions, type WholeLease } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import type { LeasedObject } from "./store.js";

/** A restart cuts connections, so a program that does not take the end is not restarted for ever. */
const MOST_ACTIVATIONS = 5;
const WATCH_MS = 120_000;

/** `leased`: as netwright left it. `restored`: as it was before, or deleted. `edited`: someone else has changed it. */
export interface Inspection {
  part: LeasedObject;
  step: Step;
  standing: "leased" | "restored" | "edited";
  current: unknown;
}

export async function inspect(context: WriteContext, part: LeasedObject): Promise<Inspection> {
  const step = await loadStep(context, part);
  const { kind, ref, before, after } = step;
  const current = await kind.read?.(ref, context).catch((error: unknown) => {
    // What it belonged to is gone: a device, for its tags.
    if (toFailure(error).details.status === 404) return null;
    throw error;
  });
  if (sameState(kind, current, before)) return { part, step, current, standing: "restored" };
  if (sameState(kind, current, after)) return { part, step, current, standing: "leased" };
  const back = { kind, ref, before: after, after: before };
  const restored =
    current === null || (part.activations !== undefined && (await standingOf(context, back)).standing === "after");
  return { part, step, current, standing: restored ? "restored" : "edited" };
}

/** What became of the objects of one system. Those in `remaining` stay in the lease, as given there. */
export interface Ending {
  remaining: LeasedObject[];
  problems: Failure[];
  /** The last change that was written. */
  endedBy?: string;
  /** What its system said of that, such as that open connections last. */
  warnings?: string[];
}

/** Writes the earlier states as one change. It was confirmed and approved together with the lease, so it asks no one. */
async function restore(
  context: WriteContext,
  lease: WholeLease,
  objects: readonly Inspection[],
  mayOpen: boolean,
): Promise<{ changeId?: string; live: boolean; warnings?: string[] }> {
  const tools = (await revisions.read(context.instance, lease.changeId))?.tools;
  const change = await propose(context, {
    tool: LEASE_END,
    args: { changeId: lease.changeId },
    plan: async (draft) => {
      for (const { step } of objects.toReversed()) {
        if (sameState(step.kind, await draft.read(step.kind, step.ref), step.after))
          await draft.set(step.kind, step.ref, step.before);
      }
      return { summary: `Undo ${lease.changeId}: ${lease.summary}`, tools, undoes: lease.changeId };
    },
  });
  if (!mayOpen && opensAnything(change)) {
    const labels = objects.map(({ step }) => step.kind.label(step.ref)).join(", ");
    throw new Failure("conflict", `Undoing ${labels} now would take protection from what is still open.`, undefined, {
      waits: true,
    });
  }
  if (change.steps.length === 0) return { live: false };
  const { changeId, live = false, warnings } = await applyProposal(context, change);
  return { changeId, warnings, live: live && change.steps.length === objects.length };
}

/** Asks the running system about an object that is stored as closed. */
async function observe(
  context: WriteContext,
  { part, step, current }: Inspection,
  justWritten: boolean,
): Promise<Liveness> {
  const { kind } = step;
  const closing = { ref: step.ref, before: step.after, after: current };
  const failed = (error: unknown): Liveness => ({ live: false, warnings: [messageOf(error)] });
  const activate = async (): Promise<Liveness> => (await kind.activation?.run([closing], context)) ?? { live: true };
  const verify = (): Promise<Liveness> => (kind.verify ? kind.verify(closing, context) : activate()).catch(failed);
  const seen = await verify();
  // A file that someone else has changed is never loaded for them: it may be empty because it is being saved.
  const mayActivate = !justWritten && part.activations !== undefined && part.activations < MOST_ACTIVATIONS;
  if (seen.live || seen.stopped || !mayActivate || !kind.activation || !kind.verify) return seen;
  part.activations = (part.activations ?? 0) + 1;
  const activated = await activate().catch(failed);
  return activated.live ? verify() : activated;
}

async function confirmClosed(
  context: WriteContext,
  lease: WholeLease,
  found: Inspection,
  justWritten: boolean,
  ending: Ending,
): Promise<void> {
  const { part, step } = found;
  const { live, stopped, unverified, warnings = [] } = await observe(context, found, justWritten);
  // Where the change itself could never be verified, the stored state is all there is to go by.
  if (!live && !stopped && !(unverified && !lease.wasLive)) {
    const message = `${step.kind.label(step.ref)} is stored as closed, but the running system does not show that.`;
    ending.problems.push(new Failure("unavailable", [message, ...warnings].join(" ")));
    ending.remaining.push(part);
  } else if (part.activations === undefined && (step.kind.type === "file" || !lease.wasLive)) {
    ending.remaining.push({ ...part, watchUntil: Date.now() + WATCH_MS });
  }
}

/**
 * Ends some objects of a lease, each by itself: one that cannot be ended holds up no other. The caller holds their
 * lock. Without `mayOpen`, other objects of the lease are still open, and these are undone only if that opens nothing.
 */
export async function endObjects(
  context: WriteContext,
  lease: WholeLease,
  parts: readonly LeasedObject[],
  mayOpen: boolean,
): Promise<Ending> {
  const ending: Ending = { remaining: [], problems: [] };
  const stays = (part: LeasedObject, problem: unknown): void => {
    ending.remaining.push({ ...part, watchUntil: undefined });
    ending.problems.push(toFailure(problem));
  };
  const leased: Inspection[] = [];
  for (const part of parts) {
    const found = await inspect(context, { ...part }).catch((error: unknown) => toFailure(error));
    if (!(found instanceof Failure) && found.standing === "leased") leased.push(found);
    else if (part.watchUntil !== undefined) {
      if (Date.now() < part.watchUntil) ending.remaining.push(part);
    } else if (found instanceof Failure) stays(part, found);
    else if (found.standing === "restored") await confirmClosed(context, lease, found, false, ending);
    else
      stays(
        part,
        new Failure(
          "conflict",
          `${found.step.kind.label(found.step.ref)} has been edited outside netwright, so it was left in place.`,
        ),
      );
  }

  const undo = async (objects: readonly Inspection[]): Promise<void> => {
    let live: boolean;
    try {
      const written = await restore(context, lease, objects, mayOpen && ending.problems.length === 0);
      ending.endedBy = written.changeId ?? ending.endedBy;
      ending.warnings = [...(ending.warnings ?? []), ...(written.warnings ?? [])];
      live = written.live;
    } catch (error) {
      // When the system itself is down, trying each object would only multiply the wait.
      if (objects.length === 1 || toFailure(error).code === "unavailable")
        return objects.forEach(({ part }) => stays(part, error));
      for (const one of objects.toReversed()) await undo([one]);
      return;
    }
    const unwritten: Inspection[] = [];
    for (const { part } of live ? [] : objects) {
      const found = await inspect(context, { ...part, watchUntil: undefined, activations: 1 });
      if (found.standing === "restored") await confirmClosed(context, lease, found, true, ending);
      else if (objects.length > 1) unwritten.push(found);
      else
        stays(
          part,
          new Failure(
            "upstream_error",
            `The write was accepted, but ${found.step.kind.label(found.step.ref)} is still there.`,
          ),
        );
    }
    for (const one of unwritten.toReversed()) await undo([one]);
  };
  if (leased.length > 0) await undo(leased);
  return ending;
}

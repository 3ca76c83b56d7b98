import type { Context } from "../context.js";
import { isGuardUnchangedSince } from "../guard/memory.js";
import type { Draft } from "../plan/draft.js";

/** Holds what an undo of a change made at `changedAt` would put back to the guard as it is now. */
export async function checkRestored(context: Context, draft: Draft, changedAt: string): Promise<void> {
  // Under an unchanged guard, the earlier state was either allowed or written by the owner. An agent that may remove
  // the owner's entry must also be able to put it back.
  if (await isGuardUnchangedSince(context.instance, changedAt)) return;
  for (const { kind, ref, before, after } of draft.steps) {
    if (after !== null && after !== undefined) await kind.guard?.({ ref, before, after }, context);
  }
}

import type { Context } from "../context.js";
import { hasStoodSince } from "../guard/memory.js";
import type { Draft } from "../plan/draft.js";

/** Holds what an undo of a change made at `changedAt` would put back to the guard as it is now. */
export async function checkRestored(context: Context, draft: Draft, changedAt: string): Promise<void> {
  // Then all that netwright wrote is still allowed, and the rest is what the owner wrote by hand beside this very guard.
  // An agent may remove such an entry, so it must be able to put it back.
  if (await hasStoodSince(context.instance, changedAt)) return;
  for (const { kind, ref, before, after } of draft.steps) {
    if (after !== null && after !== undefined) await kind.guard?.({ ref, before, after }, context);
  }
}

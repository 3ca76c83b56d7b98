import type { Context } from "../context.js";
import type { Draft } from "../draft.js";

/** Holds what an undo would put back to the guard as it is now. The end of a lease is not held to it. */
export async function checkRestored(context: Context, draft: Draft): Promise<void> {
  for (const { kind, ref, before, after } of draft.steps) {
    if (after !== null && after !== undefined) await kind.guard?.({ ref, before, after }, context);
  }
}

import type { PlannedRow } from "../../routes/rows.js";
import type { WriteContext } from "../write-context.js";
import { Draft } from "./draft.js";

export type ObjectRef = PlannedRow["objects"][number];

/** Sets an object to the state in which it lets nobody in. Returns false if its kind has no such state. */
export async function planClose(context: WriteContext, draft: Draft, object: ObjectRef): Promise<boolean> {
  const kind = await context.registry.kind(object.kind);
  if (!kind.close) return false;
  const ref = kind.ref.parse(object.ref);
  const state = await draft.read(kind, ref);
  if (state !== null) await draft.set(kind, ref, await kind.close(ref, state, context));
  draft.endWrite();
  return true;
}

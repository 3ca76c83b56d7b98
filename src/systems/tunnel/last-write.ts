import { objectKey, type StoredStep } from "../../changes/step.js";
import { lastChangeOf, revisions } from "../../changes/undo/revisions.js";
import type { Instance } from "../../instance/instance.js";

/** The step with which netwright last wrote an object, if it ever did. */
export async function lastWrite(instance: Instance, kind: string, ref: unknown): Promise<StoredStep | undefined> {
  const change = await lastChangeOf(instance, kind, ref);
  const revision = change && (await revisions.read(instance, change.changeId));
  return revision?.steps.find((step) => objectKey(step.kind, step.ref) === objectKey(kind, ref));
}

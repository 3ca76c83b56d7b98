import { getChange } from "../changes/journal/history.js";
import { loadSteps, type Step } from "../changes/step.js";
import { revisions } from "../changes/undo/revisions.js";
import type { WriteContext } from "../changes/write-context.js";
import { Failure } from "../errors.js";
import { leavesOf } from "../formats/leaves.js";
import { madeSecretsIn, readMadeSecret } from "../secrets/made.js";
import { Revealed } from "../secrets/scrub.js";
import type { ShownSecret } from "./wire.js";

/** An object holds a secret as its value, or as its reference. */
async function caveatFor(
  context: WriteContext,
  steps: readonly Step[],
  forms: string[],
): Promise<ShownSecret["caveat"]> {
  const holds = (state: unknown): boolean =>
    leavesOf(state).some(({ leaf }) => typeof leaf === "string" && forms.some((form) => leaf.includes(form)));
  const states: unknown[] = [];
  for (const { kind, ref, after } of steps) {
    if (kind.type !== "action" && holds(after)) states.push(await kind.read(ref, context));
  }
  if (states.length === 0 || states.some(holds)) return undefined;
  return states.every((state) => state === null) ? "removed" : "replaced";
}

/** The secrets that a change made, and whether each is still in use. */
export async function secretsMadeBy(context: WriteContext, changeId: string): Promise<ShownSecret[]> {
  const { instance } = context;
  const references = madeSecretsIn((await getChange(instance, changeId)).result);
  if (references.length === 0) throw new Failure("not_found", `Change ${changeId} made no secret.`);
  const steps = await loadSteps(context, (await revisions.find(instance, changeId))?.steps ?? []);
  const shown: ShownSecret[] = [];
  for (const reference of references) {
    const value = await readMadeSecret(instance, reference);
    const caveat = await caveatFor(context, steps, [reference, value]).catch(() => "unchecked" as const);
    shown.push({ reference, value: new Revealed(value), caveat });
  }
  return shown;
}

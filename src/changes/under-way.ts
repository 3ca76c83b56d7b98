import { sameData } from "../formats/data.js";
import type { Instance } from "../instance/instance.js";
import { inFlight } from "./apply.js";
import { lastRecord } from "./journal/journal.js";
import { type Kind, sameState, type Transition } from "./kind.js";
import type { Proposal } from "./proposal.js";

/** For a kind's `write` and `verify`: the change that is being applied or rolled back. */
export async function changeUnderWay(instance: Instance): Promise<Proposal | undefined> {
  // There is one writer, so nothing comes between a change's intent and its outcome.
  const last = await lastRecord(instance);
  return last?.status === "started" ? inFlight.read(instance, last.changeId) : undefined;
}

/**
 * Lets `verify` reload a system once for several steps in a row. Gives the references of the whole row at the step
 * that is written last, which in a rollback is its first, and none at the others.
 */
export async function rowEndingAt<Ref, State>(
  instance: Instance,
  kind: Kind<Ref, State>,
  { ref, before }: Transition<Ref, State>,
  sharesReload: (other: Ref) => boolean = () => true,
): Promise<Ref[]> {
  const steps = (await changeUnderWay(instance))?.steps ?? [];
  const refs = steps.map((step) => (step.kind === kind.name ? kind.ref.parse(step.ref) : undefined));
  const at = refs.findIndex((other) => sameData(other, ref));
  if (at === -1) return [ref];
  const inRow = (other: Ref | undefined): other is Ref => other !== undefined && sharesReload(other);
  const forward = sameState(kind, before, kind.state.nullable().parse(steps[at]?.before));
  if (inRow(refs[forward ? at + 1 : at - 1])) return [];
  const start = refs.findLastIndex((other, index) => index < at && !inRow(other)) + 1;
  const end = refs.findIndex((other, index) => index > at && !inRow(other));
  return refs.slice(start, end === -1 ? undefined : end).filter(inRow);
}

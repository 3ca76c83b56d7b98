// A file that says "closed" closes nothing until its program has loaded it. So the end of a lease asks the running
// system, and reloads the program again if that is needed.

import { Failure, messageOf } from "../../errors.js";
import { standingOf } from "../apply/rollback.js";
import type { Liveness } from "../kind.js";
import { type Step, loadSteps } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { type Lease, updateLease } from "./store.js";

/** A restart cuts connections, so a program that does not take the end is not restarted for ever. */
const MOST_ACTIVATIONS = 5;

/**
 * Asks the running system about a step that is stored. If the system does not show it, the program is reloaded, unless
 * `activations`, the number of earlier reloads, is left out or has reached the limit. The result has the new number.
 */
export async function askWhetherClosed(
  context: WriteContext,
  step: Step,
  activations?: number,
): Promise<Liveness & { activations?: number }> {
  const { kind } = step;
  const failed = (error: unknown): Liveness => ({ live: false, warnings: [messageOf(error)] });
  const activate = async (): Promise<Liveness> => (await kind.activation?.run([step], context)) ?? { live: true };
  const verify = (): Promise<Liveness> => (kind.verify ? kind.verify(step, context) : activate()).catch(failed);
  const seen = await verify();
  const mayActivate = activations !== undefined && activations < MOST_ACTIVATIONS;
  if (seen.live || seen.stopped || !mayActivate || !kind.activation || !kind.verify) return seen;
  const activated = await activate().catch(failed);
  return { ...(activated.live ? await verify() : activated), activations: activations + 1 };
}

export function notSeenClosed(label: string, { warnings = [] }: Liveness): Failure {
  const message = `${label} is stored as closed, but the running system does not show that.`;
  return new Failure("unavailable", [message, ...warnings].join(" "));
}

/** Notes in the lease which entries must be seen closed before its protection may go. */
export async function setClosedFirst(
  { instance }: WriteContext,
  { changeId }: Lease,
  closedFirst: Lease["closedFirst"],
): Promise<void> {
  await updateLease(instance, changeId, (current) => current && { ...current, closedFirst });
}

/**
 * Throws while a running system still serves one of those entries. Where there is no way to ask the program, the stored
 * state is all there is to go by, and the result says what the owner has to do.
 */
export async function requireClosedFirst(
  context: WriteContext,
  lease: Lease,
  { steps, activations }: NonNullable<Lease["closedFirst"]>,
): Promise<string[]> {
  const unverified: string[] = [];
  for (const step of await loadSteps(context, steps)) {
    // An entry that is open in the file again is on the map again, where the rules see it.
    if ((await standingOf(context, step)).standing !== "after") continue;
    const seen = await askWhetherClosed(context, step, activations);
    if (seen.unverified) unverified.push(...(seen.warnings ?? []));
    else if (!seen.live && !seen.stopped) {
      await setClosedFirst(context, lease, { steps, activations: seen.activations ?? activations });
      throw notSeenClosed(step.kind.label(step.ref), seen);
    }
  }
  return unverified;
}

import { guardOf } from "../guard/guard.js";
import { checkLeaseLength } from "../guard/rule-checks.js";
import type { ExposureDiff } from "../plan/exposure-diff.js";
import type { Undoing } from "../proposal.js";
import { objectKey, type Step } from "../step.js";
import { leasesEndedBy } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import { inheritances, type LaterChange } from "./inheritance.js";
import { leaseKind } from "./kind.js";
import { endingSteps } from "./outlook.js";

// How long a change lasts, for the `maxTtl` of guard.rules.

export type Lasting = LaterChange & Undoing;

const limitsLeases = ({ instance }: WriteContext): boolean =>
  guardOf(instance).rules?.some(({ maxTtl }) => maxTtl) ?? false;

/** For each object that the change writes, the milliseconds until its own lease ends, or one that it inherits. */
export async function lengthsOf(context: WriteContext, change: Lasting): Promise<Map<string, number>> {
  const lengths = new Map(change.steps.map(({ kind, ref }) => [objectKey(kind.name, ref), change.ttlMs ?? Infinity]));
  if (!limitsLeases(context)) return lengths;
  const inherited = (await inheritances(context, change)).map(({ lease, altered }) => ({ ...lease, parts: altered }));
  const restored = (await leasesEndedBy(context.instance, change)).filter(
    ({ expiresAt }) => Date.parse(expiresAt) > Date.now(),
  );
  for (const { parts = [], expiresAt } of [...inherited, ...restored]) {
    for (const key of parts.map(({ kind, ref }) => objectKey(kind, ref))) {
      lengths.set(key, Math.min(lengths.get(key) ?? Infinity, Date.parse(expiresAt) - Date.now()));
    }
  }
  return lengths;
}

function reversed({ opened, closed, changed }: ExposureDiff): ExposureDiff {
  return { opened: closed, closed: opened, changed: changed.map(({ before, ...row }) => ({ ...before, before: row })) };
}

/**
 * Refuses to extend or keep a lease beyond a `maxTtl`, counted from its change. What a lease holds open is what its end
 * would close now, since later edits have inherited it.
 */
export async function checkProlonged(
  context: WriteContext,
  steps: readonly Step[],
  diffOf: (steps: readonly Step[]) => Promise<ExposureDiff>,
): Promise<void> {
  const state = leaseKind.state.nullable();
  for (const step of limitsLeases(context) ? steps.filter(({ kind }) => kind.name === leaseKind.name) : []) {
    const [before, after] = [state.parse(step.before), state.parse(step.after)];
    if (!before || (after && after.expiresAt <= before.expiresAt)) continue;
    const ending = await endingSteps(context, before.parts ?? []);
    const since = Date.parse(before.madeAt) || Date.now();
    checkLeaseLength(
      context.instance,
      reversed(await diffOf(ending)),
      after ? Date.parse(after.expiresAt) - since : undefined,
    );
  }
}

import { reportStep } from "../../instance/progress.js";
import type { Liveness } from "../kind.js";
import type { Step } from "../step.js";
import type { WriteContext } from "../write-context.js";

export interface WrittenStep extends Step {
  invalidBefore?: boolean;
}

/** The steps that take effect together: those of one program, or a single one that needs no activation. */
export function activationGroups<T extends Step>(steps: readonly T[]): [T, ...T[]][] {
  const groups = new Map<unknown, [T, ...T[]]>();
  for (const step of steps) {
    const key = step.kind.activation ? `${step.kind.name} ${step.kind.activation.program(step.ref)}` : step;
    const group = groups.get(key);
    if (group) group.push(step);
    else groups.set(key, [step]);
  }
  return [...groups.values()];
}

export function mergeLiveness(all: readonly Liveness[]): Liveness {
  const failing = all.filter(({ live }) => !live);
  return {
    live: failing.length === 0,
    stopped: failing.length > 0 && failing.every(({ stopped }) => stopped),
    unverified: failing.length > 0 && failing.every(({ unverified }) => unverified),
    warnings: all.flatMap(({ warnings = [] }) => warnings),
  };
}

/** Activates one group of written steps once, then verifies each. */
export async function putInEffect(
  context: WriteContext,
  group: readonly [WrittenStep, ...WrittenStep[]],
): Promise<Liveness> {
  const { kind, ref } = group[0];
  reportStep(`Waiting for ${kind.label(ref)}${group.length > 1 ? ` and ${group.length - 1} more` : ""} to take effect`);
  const activated = (await kind.activation?.run(group, context)) ?? { live: true };
  const found = [activated];
  if (activated.live && kind.verify) for (const step of group) found.push(await kind.verify(step, context));
  return mergeLiveness(found);
}

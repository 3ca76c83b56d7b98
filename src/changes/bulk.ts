import type { Step } from "./step.js";

/** Fewer are written one by one, and each is read back. */
const FEWEST = 10;

const isPlainCreation = ({ kind, before, after }: Step): boolean =>
  before === null && after !== null && (kind.createMany?.takes(after) ?? false);

/** The steps in their order, with each long run of creations of one kind as one group. */
export function inRuns<T extends Step>(steps: readonly T[]): T[][] {
  const runs: T[][] = [];
  for (const step of steps) {
    const run = runs.at(-1);
    const first = run?.[0];
    if (run && first?.kind === step.kind && isPlainCreation(first) && isPlainCreation(step)) run.push(step);
    else runs.push([step]);
  }
  return runs.flatMap((run) => (run.length < FEWEST ? run.map((step) => [step]) : [run]));
}

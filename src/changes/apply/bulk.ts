import type { Step } from "../step.js";

/** Fewer are written one by one. */
const FEWEST = 10;

/** An addition that no undo brings back to an earlier place, so that it goes at the end of its list. */
export function isNew({ before, after }: { before: unknown; after: { origin?: unknown } | null }): boolean {
  return before === null && !after?.origin;
}

function groupOf(step: Step): string | undefined {
  const group = step.kind.writeMany?.groupOf(step);
  return group === undefined ? undefined : [step.kind.name, step.before === null, step.after === null, group].join();
}

/** The steps in their order, with each long run of additions, changes or removals that go together as one group. */
export function inRuns<T extends Step>(steps: readonly T[]): T[][] {
  const runs: T[][] = [];
  let previous: string | undefined;
  for (const step of steps) {
    const group = groupOf(step);
    if (group !== undefined && group === previous) runs.at(-1)?.push(step);
    else runs.push([step]);
    previous = group;
  }
  return runs.flatMap((run) => (run.length < FEWEST ? run.map((step) => [step]) : [run]));
}

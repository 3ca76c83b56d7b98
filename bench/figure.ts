/** A built checkout of the first release, b97c724. Without it, the comparisons with it are left out. */
export const BASE = process.env.NETWRIGHT_BENCH_BASE;

export interface Figure {
  name: string;
  value: number;
  unit: string;
  target?: { atMost?: number; atLeast?: number };
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
}

/** The median milliseconds of each task. They take turns, so that a busy moment slows them all alike. */
export async function timeInTurns(tasks: ((round: number) => unknown)[], rounds: number): Promise<number[]> {
  const samples = tasks.map((): number[] => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [index, task] of tasks.entries()) {
      const start = performance.now();
      await task(round);
      // The first round warms up.
      if (round > 0) samples[index].push(performance.now() - start);
    }
  }
  return samples.map(median);
}

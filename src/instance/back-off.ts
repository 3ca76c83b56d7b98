import { z } from "zod";

/** A wait after a failure. It may be stored, so that other processes wait too. */
export const pause = z.object({ pauseMs: z.number(), retryAt: z.number() });

export type Pause = z.output<typeof pause>;

export interface BackOff {
  /** The wait after another failure: twice the last one, within the limits. */
  after(lastMs?: number): Pause;
  /** When to try again. A time further off than the longest wait means that the clock was set back, and counts as now. */
  dueAt(retryAt?: number): number;
}

export function backOff(firstMs: number, longestMs: number): BackOff {
  return {
    after(lastMs = 0) {
      const pauseMs = Math.min(Math.max(2 * lastMs, firstMs), longestMs);
      return { pauseMs, retryAt: Date.now() + pauseMs };
    },
    dueAt: (retryAt = 0) => (retryAt > Date.now() + longestMs ? 0 : retryAt),
  };
}

import { z } from "zod";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";
import { EVENTS, watchInterval } from "./settings.js";

const state = z.object({
  /** When the last reading began. */
  at: z.number(),
  /** Counts the readings that were finished. */
  round: z.int(),
  /** What has been announced and has not gone away since. */
  known: z.array(z.object({ key: z.string(), event: z.enum(EVENTS), system: z.string() })),
});

export type WatchState = z.output<typeof state>;

const store = recordStore("watch", state);

/** A damaged one costs only a repeat of what was announced. */
export async function readWatchState(instance: Instance): Promise<WatchState | undefined> {
  return store.find(instance, "last");
}

export function writeWatchState(instance: Instance, next: WatchState): Promise<void> {
  return store.write(instance, "last", next);
}

export async function watchDueAt(instance: Instance): Promise<number | undefined> {
  const interval = watchInterval(instance);
  if (interval === undefined) return undefined;
  const last = await readWatchState(instance);
  // A reading in the future means that the clock was set back.
  return last && last.at <= Date.now() ? last.at + interval : 0;
}

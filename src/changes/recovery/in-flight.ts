import { z } from "zod";
import type { Instance } from "../../instance/instance.js";
import { recordStore } from "../../instance/record-store.js";
import { proposal } from "../proposal.js";

const unfinished = proposal.extend({
  /** Set once its outcome is recorded as unknown: a write may yet land, so those objects are read again for a while. */
  lookAgain: z
    .object({ since: z.number(), seq: z.int().optional(), nextAt: z.number(), objects: z.array(z.string()) })
    .optional(),
});

export type UnfinishedChange = z.output<typeof unfinished>;

/** Changes whose outcome is not settled. One whose locks no one holds was cut short, or waits to be looked at again. */
export const inFlight = recordStore("in-flight", unfinished, 2);

/** Without a record that cannot be read, which recovery reports. */
export async function changesBeingWritten(instance: Instance): Promise<UnfinishedChange[]> {
  const names = await inFlight.names(instance);
  const changes = await Promise.all(names.map((name) => inFlight.find(instance, name)));
  return changes.flatMap((change) => (change && !change.lookAgain ? change : []));
}

export const LONGEST_PAUSE_MS = 15_000;

export function nextLook({ lookAgain }: UnfinishedChange): number {
  // A time further off than any pause was set before the clock was turned back.
  return lookAgain && lookAgain.nextAt <= Date.now() + LONGEST_PAUSE_MS ? lookAgain.nextAt : 0;
}

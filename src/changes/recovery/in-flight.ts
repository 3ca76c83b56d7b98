import { z } from "zod";
import { backOff } from "../../instance/back-off.js";
import type { Instance } from "../../instance/instance.js";
import { recordStore } from "../../instance/record-store.js";
import { proposal, LEASE_END } from "../proposal.js";

const unfinished = proposal.extend({
  /** Set once its outcome is recorded as unknown: a write may yet land, so those objects are read again for a while. */
  lookAgain: z
    .object({ since: z.number(), seq: z.int().optional(), nextAt: z.number(), objects: z.array(z.string()) })
    .optional(),
});

export type UnfinishedChange = z.output<typeof unfinished>;

/** Changes whose outcome is not settled. One whose locks no one holds was cut short, or waits to be looked at again. */
export const inFlight = recordStore(
  "in-flight",
  // Version 1 told the end of a lease by its tool's name.
  unfinished.transform((change): UnfinishedChange =>
    change.tool === LEASE_END ? { ...change, closing: true, endsLease: change.undoes } : change,
  ),
  2,
);

/** Without a record that cannot be read, which recovery reports. */
export async function changesBeingWritten(instance: Instance): Promise<UnfinishedChange[]> {
  return (await inFlight.all(instance)).filter(({ lookAgain }) => !lookAgain);
}

/** How often a write that may still land is read again. */
export const readAgain = backOff(500, 15_000);

export const nextLook = ({ lookAgain }: UnfinishedChange): number => readAgain.dueAt(lookAgain?.nextAt);

// How long a row will have been open when it closes. For a row that is open already, that counts from the change that
// opened it, so that no extension, rename or replacement starts the count again.

import type { Instance } from "../../instance/instance.js";
import { findRecord } from "../journal/journal.js";
import { leasesHolding, objectDigest } from "../leases/store.js";
import type { OpenRow } from "../plan/exposure-diff.js";
import type { Proposal } from "../proposal.js";

type Entries = Record<"opened" | "closed", readonly { entry: string }[]>;

/** A route that replaces another at the same entry opens nothing anew. */
function opensAnew(diff: Entries | undefined, entry: string): boolean {
  const has = (rows: Entries["opened"] = []): boolean => rows.some((row) => row.entry === entry);
  return has(diff?.opened) && !has(diff?.closed);
}

/** When the open lease began whose change opened this entry, if there is one. */
async function leasedSince(instance: Instance, { exposure }: Proposal, { row }: OpenRow): Promise<number | undefined> {
  const earlier = [...(exposure?.closed ?? []), ...(exposure?.changed ?? []).map(({ before }) => before)];
  const objects = [row, ...earlier.filter(({ entry }) => entry === row.entry)].flatMap((each) => each.objects);
  const starts: number[] = [];
  for (const digest of new Set(objects.map(objectDigest))) {
    for (const { changeId, madeAt } of await leasesHolding(instance, digest)) {
      if (opensAnew((await findRecord(instance, changeId))?.exposure, row.entry)) starts.push(Date.parse(madeAt) || 0);
    }
  }
  return starts.length > 0 ? Math.min(...starts) : undefined;
}

/** In milliseconds. It is infinite when the row has no end, or when nobody knows since when it has been open. */
export async function wholeLength(instance: Instance, change: Proposal, open: OpenRow): Promise<number> {
  const { row, forMs = Infinity, closesAt = Infinity } = open;
  if (forMs === Infinity || opensAnew(change.exposure, row.entry)) return forMs;
  return closesAt - ((await leasedSince(instance, change, open)) ?? -Infinity);
}

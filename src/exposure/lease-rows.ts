import type { OpenLease } from "../changes/leases/listing.js";
import { objectKey } from "../changes/step.js";
import { appendTo, distinct } from "../formats/maps.js";
import { widestFirst } from "../routes/audience.js";
import type { WayIn } from "./chains.js";

export type HeldRow = Pick<WayIn, "audience" | "entry" | "target">;

const MOST_ROWS = 5;

/** For any lease, the rows that pass its objects now, the widest audience first. Its summary tells only how it began. */
export function rowsOfLeases(waysIn: readonly WayIn[]): (lease: Pick<OpenLease, "parts">) => HeldRow[] {
  const byObject = new Map<string, HeldRow[]>();
  for (const { audience, entry, target, objects } of waysIn) {
    const row = { audience, entry, target };
    for (const { kind, ref } of objects) appendTo(byObject, objectKey(kind, ref), row);
  }
  return ({ parts }) => {
    const rows = distinct(parts.flatMap(({ kind, ref }) => byObject.get(objectKey(kind, ref)) ?? []));
    const outside = rows.filter(({ audience }) => audience !== "local");
    // A route's local row only repeats the end of the one that leads to it from outside.
    return (outside.length > 0 ? outside : rows).toSorted(widestFirst).slice(0, MOST_ROWS);
  };
}

import type { ExposurePage, ExposureRow } from "../../exposure/model.js";
import type { Tone } from "./parts.js";
import { counted } from "./wording.js";

export interface MapChange {
  tone: Tone;
  lead: string;
  entries: string;
}

const MOST_NAMED = 3;

/** frp shows a proxy's address only while it is served, so a row is known by where it leads through. */
const keyOf = ({ system, hops, target, entry }: ExposureRow): string =>
  JSON.stringify([system, hops, target, hops.length > 0 && system === "frp" ? "" : entry]);

/** What differs between two readings of the map, in a few words. */
export function mapChanges(before: ExposurePage, after: ExposurePage): MapChange[] {
  const earlier = new Map(before.items.map((row) => [keyOf(row), row]));
  const later = new Set(after.items.map(keyOf));
  // The rows of a system that cannot be read are not known to have closed, or to be new when it answers again.
  const isRead = ({ unknown = [] }: ExposurePage, row: ExposureRow): boolean =>
    !unknown.some(({ system }) => system === row.system);
  const wasServed = (row: ExposureRow): boolean | undefined => {
    const known = earlier.get(keyOf(row));
    return known && known.live !== false;
  };
  const groups: [Tone, string, ExposureRow[]][] = [
    ["high", "stopped being served", after.items.filter((row) => row.live === false && wasServed(row))],
    ["good", "came back", after.items.filter((row) => row.live !== false && wasServed(row) === false)],
    [
      "high",
      "went down",
      after.items.filter(
        (row) => row.health === "down" && row.live !== false && earlier.get(keyOf(row))?.health === "up",
      ),
    ],
    [
      "good",
      "recovered",
      after.items.filter((row) => row.health === "up" && wasServed(row) && earlier.get(keyOf(row))?.health === "down"),
    ],
    ["low", "appeared", after.items.filter((row) => !earlier.has(keyOf(row)) && isRead(before, row))],
    ["plain", "closed", before.items.filter((row) => !later.has(keyOf(row)) && isRead(after, row))],
  ];
  return groups
    .filter(([, , rows]) => rows.length > 0)
    .map(([tone, what, rows]) => {
      const named = rows.slice(0, MOST_NAMED).map(({ entry }) => entry);
      const more = rows.length > MOST_NAMED ? ` and ${rows.length - MOST_NAMED} more` : "";
      return { tone, lead: `${counted(rows.length, "way in", "ways in")} ${what}`, entries: named.join(", ") + more };
    });
}

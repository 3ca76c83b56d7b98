import { z } from "zod";
import { widestFirst } from "../../routes/audience.js";
import { mapRow, plannedRow, type PlannedRow } from "../../routes/rows.js";

const changeFields = {
  /** The names of the other settings that differ, such as hostHeader. */
  settings: z.array(z.string()).optional(),
  /** Its own route goes, and this one takes its requests. */
  inheritedBy: z.string().optional(),
};

/** What a change does to the exposure map, as it is stored with the change. */
export const exposureDiff = z.object({
  opened: z.array(plannedRow),
  /** `stillServed`: only one of the entry's balanced targets goes. */
  closed: z.array(plannedRow.extend({ stillServed: z.boolean().optional() })),
  changed: z.array(plannedRow.extend({ ...changeFields, before: plannedRow })),
  /** The routes that it gives to each remote API, for the last known map. */
  remote: z.record(z.string(), z.array(z.unknown())).optional(),
});

/** The same for a result or the journal. */
export const shownExposure = z.object({
  opened: z.array(mapRow),
  closed: z.array(mapRow),
  changed: z.array(
    mapRow.extend({ ...changeFields, before: mapRow.pick({ audience: true, target: true, protection: true }) }),
  ),
  /** How many further rows there are. */
  notShown: z.int().optional(),
});

/** `forMs` counts from the first opening, which for an extension is its lease's start. Without it, the row stays. */
export const openRow = z.object({ row: plannedRow, forMs: z.number().optional(), closesAt: z.number().optional() });

export type OpenRow = z.output<typeof openRow>;
export type { PlannedRow };
/** A row that stays on the map, and may stop working because of these settings. */
export type EndangeredRow = PlannedRow & { settings: string[] };
export type ExposureDiff = z.output<typeof exposureDiff>;
export type ShownExposure = z.output<typeof shownExposure>;

export const rowKey = ({ audience, entry, target, protection }: PlannedRow): string =>
  JSON.stringify([audience, entry, target, protection]);

/** The rows that a change opens or alters beyond this machine. */
export const outsideRows = (diff?: ExposureDiff): PlannedRow[] =>
  [...(diff?.opened ?? []), ...(diff?.changed ?? [])].filter(({ audience }) => audience !== "local");

/** When a lease takes away the route behind an entry, nothing answers there any more. That opens nothing. */
export function withoutUnrouted(diff: ExposureDiff): ExposureDiff {
  const isRouted = ({ unrouted }: PlannedRow): boolean => !unrouted;
  return { ...diff, opened: diff.opened.filter(isRouted), changed: diff.changed.filter(isRouted) };
}

/** Of each list, so that a result stays within its size limit. */
const ROWS_SHOWN = 20;
export const ROWS_FOR_A_PERSON = 100;

/** The widest audience first. Undefined when the map stays as it is. */
export function showExposure(diff: ExposureDiff | undefined, most = ROWS_SHOWN): ShownExposure | undefined {
  const lists = diff ? [diff.opened, diff.closed, diff.changed] : [];
  if (lists.every((rows) => rows.length === 0)) return undefined;
  const [opened, closed, changed] = lists.map((rows) => rows.toSorted(widestFirst).slice(0, most));
  const notShown = lists.reduce((sum, rows) => sum + Math.max(0, rows.length - most), 0);
  return shownExposure.parse({ opened, closed, changed, ...(notShown > 0 && { notShown }) });
}

// What the history knows at one moment, and how a line of its log changes that. Times are milliseconds since the epoch.

import { z } from "zod";
import { portRange } from "../../routes/ports.js";
import { mapRow } from "../../routes/rows.js";

/** A line's segment, and its offset there. */
const position = z.tuple([z.number(), z.number()]);

const health = z.enum(["up", "down", "unknown"]);

export const pastRow = mapRow.extend({
  ports: z.array(portRange),
  /** A digest of the objects that it passes, which tells the row again when its entry has become known. */
  objects: z.string().optional(),
  changeId: z.string().optional(),
});

export const line = z.object({
  at: z.number(),
  /** `round`: `watch` has looked. `gap`: it has not since the round before, so no entry's health is known from then on. */
  watch: z.enum(["round", "gap"]).optional(),
  /** The entry that the rest is about: see `keyOf`. */
  key: z.string().optional(),
  entry: z.string().optional(),
  /** Its rows from now on. None when it is closed. */
  rows: z.array(pastRow).optional(),
  health: health.optional(),
  /** How many probes in a row have failed. */
  failures: z.int().optional(),
  /** A line without one only keeps the state right, and is not listed. */
  event: z.enum(["opened", "closed", "changed", "down", "up"]).optional(),
  detail: z.string().optional(),
  changeId: z.string().optional(),
  before: position.optional(),
  beforeOfEntry: position.optional(),
});

/** Events and times are counted from the start, so that those of a period are the difference of two states. */
const counted = { at: z.number(), events: z.int(), last: position.optional() };

const entryState = z.object({
  ...counted,
  entry: z.string(),
  rows: z.array(pastRow),
  health,
  failures: z.int(),
  /** How long it has been open in each health, up to `at`. */
  ms: z.object({ up: z.number(), down: z.number(), unknown: z.number() }),
});

export const state = z.object({
  ...counted,
  watchedAt: z.number().optional(),
  entries: z.record(z.string(), entryState),
});

export type Position = z.output<typeof position>;
export type PastRow = z.output<typeof pastRow>;
export type Line = z.output<typeof line>;
export type EntryState = z.output<typeof entryState>;
export type State = z.output<typeof state>;

export const emptyState = (): State => ({ at: 0, events: 0, entries: {} });

/** An entry's times up to `time`. Its health holds only until `knownUntil`; the rest is unknown. */
export function timesOf(entry: EntryState, time: number, knownUntil = time): EntryState["ms"] {
  const ms = { ...entry.ms };
  if (entry.rows.length === 0 || time <= entry.at) return ms;
  const known = Math.min(Math.max(knownUntil, entry.at), time);
  ms[entry.health] += known - entry.at;
  ms.unknown += time - known;
  return ms;
}

export function applyLine(now: State, { at, watch, key, event, ...change }: Line, place: Position): void {
  now.at = at;
  if (watch === "round") now.watchedAt = at;
  for (const entry of watch === "gap" ? Object.values(now.entries) : []) {
    if (entry.rows.length > 0)
      Object.assign(entry, { ms: timesOf(entry, at, now.watchedAt ?? 0), at, health: "unknown" });
  }
  if (key === undefined) return;
  const ms = { up: 0, down: 0, unknown: 0 };
  const entry = (now.entries[key] ??= { at, events: 0, entry: key, rows: [], health: "unknown", failures: 0, ms });
  // Only a round tells that the health has held until now. A write between two rounds tells nothing of it.
  entry.ms = timesOf(entry, at, now.watchedAt ?? 0);
  entry.at = at;
  entry.entry = change.entry ?? entry.entry;
  entry.rows = change.rows ?? entry.rows;
  entry.health = entry.rows.length > 0 ? (change.health ?? entry.health) : "unknown";
  entry.failures = entry.rows.length > 0 ? (change.failures ?? entry.failures) : 0;
  for (const counter of event ? [now, entry] : []) Object.assign(counter, { events: counter.events + 1, last: place });
}

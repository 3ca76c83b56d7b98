// Reads the history: the events of a period with each entry's uptime, and the map as it was at one time.

import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { watchInterval } from "../../notify/settings.js";
import { widestFirst } from "../../routes/audience.js";
import { mapRow, withoutPort } from "../../routes/rows.js";
import { type ExposureFilter, passesFilter } from "../filter.js";
import type { ExposureMap, HistoryEvent, Uptime } from "../model.js";
import { KEPT_MS, Log } from "./log.js";
import { type EntryState, type Line, type Position, type State, timesOf } from "./state.js";

export interface HistoryQuery {
  /** An entry, or a part of one. */
  entry?: string;
  since?: number;
  /** How many of the newest events to leave out, and how many to give after them. */
  skip: number;
  limit: number;
}

export interface History {
  events: HistoryEvent[];
  total: number;
  /** The worst first. */
  uptime: Uptime[];
}

const NO_TIME = { up: 0, down: 0, unknown: 0 };

/** The entries that are named in full or, if there are none, those that have the text in them. */
function entriesNamed({ entries }: State, text: string): [string, EntryState][] {
  const plain = (entry: string): string => entry.toLowerCase().replace(/\/$/, "");
  const sought = plain(text.trim());
  const tests = [
    (entry: string) => entry === sought,
    (entry: string) => withoutPort(entry) === withoutPort(sought),
    (entry: string) => entry.includes(sought),
  ];
  const all = Object.entries(entries);
  return tests.map((test) => all.filter(([, { entry }]) => test(plain(entry)))).find((found) => found.length > 0) ?? [];
}

/** Walks several chains of events at once, the newest event first. */
function* eventsFrom(
  log: Log,
  heads: readonly (Position | undefined)[],
  link: "before" | "beforeOfEntry",
): Generator<Line> {
  const byAge = (a: Position, b: Position): number => a[0] - b[0] || a[1] - b[1];
  const waiting = heads.filter((head) => head !== undefined).toSorted(byAge);
  for (let place = waiting.pop(); place; place = waiting.pop()) {
    const line = log.lineAt(place);
    const next = line?.[link];
    if (line) yield line;
    // A link only ever leads back, unless the file is damaged.
    if (next && byAge(next, place) < 0)
      waiting.splice(waiting.findLastIndex((own) => byAge(own, next) < 0) + 1, 0, next);
  }
}

/** `earlier` is the entry's times at the start of the period. */
function uptimeOf(entry: EntryState, now: State, earlier: EntryState["ms"]): Uptime {
  const total = timesOf(entry, Math.max(Date.now(), now.at), now.watchedAt ?? 0);
  const [upMs, downMs] = [Math.max(0, total.up - earlier.up), Math.max(0, total.down - earlier.down)];
  const openMs = total.up + total.down + total.unknown - earlier.up - earlier.down - earlier.unknown;
  const uptime = upMs + downMs > 0 ? Math.floor((10_000 * upMs) / (upMs + downMs)) / 10_000 : null;
  return { entry: entry.entry, uptime, upMs, downMs, unknownMs: Math.max(0, openMs - upMs - downMs) };
}

export function readHistory(instance: Instance, query: HistoryQuery): History {
  const log = new Log(instance);
  const since = Math.max(query.since ?? 0, Date.now() - KEPT_MS);
  const [now, then] = [log.stateAt(Infinity), log.stateAt(since - 1)];
  const chosen = query.entry === undefined ? Object.entries(now.entries) : entriesNamed(now, query.entry);
  const lines =
    query.entry === undefined
      ? eventsFrom(log, [now.last], "before")
      : eventsFrom(
          log,
          chosen.map(([, { last }]) => last),
          "beforeOfEntry",
        );
  const events: HistoryEvent[] = [];
  let skipped = 0;
  for (const { at, entry = "", event, detail, changeId } of lines) {
    if (at < since || events.length === query.limit) break;
    if (event && ++skipped > query.skip)
      events.push({ ts: new Date(at).toISOString(), entry, event, detail, changeId });
  }
  const knownUntil = log.isWatchedAt(since) ? since : (then.watchedAt ?? 0);
  const uptime = chosen
    .map(([key, entry]) =>
      uptimeOf(entry, now, then.entries[key] ? timesOf(then.entries[key], since, knownUntil) : NO_TIME),
    )
    .filter(({ upMs, downMs, unknownMs }) => upMs + downMs + unknownMs > 0)
    .toSorted((a, b) => (a.uptime ?? 2) - (b.uptime ?? 2));
  const total = chosen.reduce((sum, [key, own]) => sum + own.events - (then.entries[key]?.events ?? 0), 0);
  return { events, total, uptime };
}

/** The rows as they were. A row's health is given only if `watch` was looking then. */
export function pastMap(instance: Instance, at: number, filter: ExposureFilter): ExposureMap {
  const log = new Log(instance);
  if (at > Date.now())
    throw new Failure("invalid_input", '"at" is in the future.', "Leave it out for the map as it is now.");
  if (at < Date.now() - KEPT_MS)
    throw new Failure("invalid_input", '"at" is over 90 days ago, and the history is kept no longer.');
  const { entries, watchedAt } = log.stateAt(at);
  const isLastRoundFresh = watchedAt !== undefined && at - watchedAt <= (watchInterval(instance) ?? 0);
  const isWatched = log.isWatchedAt(at) ?? isLastRoundFresh;
  const rows = Object.values(entries).flatMap(({ rows: own, health }) =>
    own
      .filter((row) => passesFilter(row, filter))
      .map((row) => ({
        ...mapRow.parse(row),
        changeId: row.changeId,
        health: isWatched && health !== "unknown" ? health : undefined,
      })),
  );
  const from = watchedAt === undefined ? "until then" : `from ${new Date(watchedAt).toISOString()} until then`;
  const reason = `Nothing watched the network ${from}, so of that time only netwright's own changes are known.`;
  return {
    rows: rows.toSorted(widestFirst),
    findings: [],
    findingTotals: { high: 0, medium: 0, low: 0 },
    unknown: isWatched ? [] : [{ system: "core", reason }],
    notes: [`This is the map of ${new Date(at).toISOString()}. Findings are not kept.`],
  };
}

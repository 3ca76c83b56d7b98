// Each entry's last day and week, cut into equal parts for the page's strips.

import { setImmediate as letOthersRun } from "node:timers/promises";
import { Log } from "../exposure/history/log.js";
import { timesOf } from "../exposure/history/state.js";
import { cached } from "../formats/maps.js";
import type { Instance } from "../instance/instance.js";
import { watchInterval } from "../notify/settings.js";
import type { Health, Strip, Times } from "./wire.js";

const HOUR_MS = 3_600_000;
const NO_TIME: Times = { up: 0, down: 0, unknown: 0 };

/** By entry, how long it had been open in each health by that time. */
function timesUntil(log: Log, time: number): Map<string, Times> {
  const { entries, watchedAt = 0 } = log.stateAt(time);
  const knownUntil = log.isWatchedAt(time) ? time : watchedAt;
  const totals = new Map<string, Times>();
  for (const state of Object.values(entries)) {
    const [own, others] = [timesOf(state, time, knownUntil), totals.get(state.entry) ?? NO_TIME];
    totals.set(state.entry, {
      up: own.up + others.up,
      down: own.down + others.down,
      unknown: own.unknown + others.unknown,
    });
  }
  return totals;
}

async function stripOf(log: Log, now: number, parts: number, partMs: number): Promise<Strip> {
  const from = now - parts * partMs;
  const byEntry = new Map<string, Times[]>();
  let earlier = timesUntil(log, from);
  for (let part = 0; part < parts; part++) {
    await letOthersRun();
    const later = timesUntil(log, from + (part + 1) * partMs);
    for (const [entry, total] of later) {
      const gained = (health: keyof Times): number =>
        Math.max(0, total[health] - (earlier.get(entry) ?? NO_TIME)[health]);
      const times = cached(byEntry, entry, () => Array.from({ length: parts }, () => NO_TIME));
      times[part] = { up: gained("up"), down: gained("down"), unknown: gained("unknown") };
    }
    earlier = later;
  }
  return { from, partMs, entries: [...byEntry] };
}

export async function readHealth(instance: Instance): Promise<Health> {
  const [log, now] = [new Log(instance), Date.now()];
  return {
    isWatched: instance.has("probe") && watchInterval(instance) !== undefined,
    day: await stripOf(log, now, 24, HOUR_MS),
    week: await stripOf(log, now, 21, 8 * HOUR_MS),
  };
}

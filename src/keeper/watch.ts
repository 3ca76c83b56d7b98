import { announce } from "../changes/notify/outbox.js";
import { receiversOf } from "../changes/notify/settings.js";
import { readWatchState, type WatchState, writeWatchState } from "../changes/notify/watch-state.js";
import { findDrift } from "../exposure/drift.js";
import { type ExposureMap, mapExposure } from "../exposure/map.js";
import type { Finding } from "../exposure/model.js";
import type { SuiteContext } from "../exposure/sources.js";
import { canonicalJson } from "../formats/data.js";
import { digestOf } from "../formats/digest.js";

type Known = WatchState["known"][number];

interface Problem extends Known {
  summary: string;
  changeId?: string;
}

const DRIFT_CHECKS = 500;
/** Of one event in one reading. The rest are counted in one more message. */
const MOST_MESSAGES = 10;
const WHERE_TO_LOOK: Partial<Record<Known["event"], string>> = { drift: "netwright call drift_list" };

const keyOf = (...parts: unknown[]): string => digestOf(canonicalJson(parts), 24);

function findingProblems(findings: readonly Finding[]): Problem[] {
  // A lease that is overdue announces itself.
  const worthTelling = findings.filter(({ severity, code }) => severity !== "low" && code !== "lease_overdue");
  return worthTelling.map(({ severity, code, system, entry, target, message, fix }) => ({
    event: "finding",
    system,
    key: keyOf(code, severity, system, entry, target, message),
    summary: `Finding (${severity}, ${code}): ${message} ${fix}`,
  }));
}

function downProblems({ rows, unknown }: ExposureMap): Problem[] {
  const reasons = new Map(unknown.toReversed().map(({ system, reason }) => [system, `cannot be read: ${reason}`]));
  // On a tailnet or an overlay, a row is not live when a device is off, though the system is up.
  const served = rows.filter(({ audience }) => audience !== "tailnet" && audience !== "overlay");
  for (const system of new Set(served.map((row) => row.system))) {
    const isUp = served.some((row) => row.system === system && row.live !== false);
    if (!isUp && !reasons.has(system)) reasons.set(system, "serves none of its routes.");
  }
  return [...reasons].map(([system, reason]) => ({
    event: "system_down",
    system,
    key: keyOf("down", system),
    summary: `The system ${system} ${reason}`,
  }));
}

async function driftProblems(context: SuiteContext): Promise<{ problems: Problem[]; unknown: string[] }> {
  const { drifts, unknown } = await findDrift(context, DRIFT_CHECKS);
  const problems = drifts.map(({ system, object, changeId, diff }): Problem => ({
    event: "drift",
    system,
    key: keyOf("drift", object, changeId, diff),
    summary: `Something other than netwright has changed ${object} since change ${changeId}.`,
    changeId,
  }));
  return { problems, unknown: unknown.map(({ system }) => system) };
}

async function announceAll({ instance }: SuiteContext, fresh: readonly Problem[], round: number): Promise<void> {
  for (const event of new Set(fresh.map((problem) => problem.event))) {
    const alike = fresh.filter((problem) => problem.event === event);
    // The round makes a problem that comes back a new event, and a reading that is repeated after a crash the same one.
    for (const { key, summary, changeId } of alike.slice(0, MOST_MESSAGES)) {
      await announce(instance, { event, key: `${key} ${round}`, summary, changeId });
    }
    if (alike.length <= MOST_MESSAGES) continue;
    const summary = `There are ${alike.length - MOST_MESSAGES} more like these. "${WHERE_TO_LOOK[event] ?? "netwright exposure"}" lists them.`;
    await announce(instance, { event, key: `more ${round}`, summary });
  }
}

/** Reads the map and the drift, and announces each problem that the last reading did not have. */
export async function watch(context: SuiteContext): Promise<void> {
  const { instance } = context;
  const at = Date.now();
  const { round, known } = (await readWatchState(instance)) ?? { round: at, known: [] };
  await writeWatchState(instance, { at, round, known });
  const [map, drift] = await Promise.all([mapExposure(context, {}), driftProblems(context)]);
  const problems = [...downProblems(map), ...findingProblems(map.findings), ...drift.problems];
  const [before, now] = [new Set(known.map(({ key }) => key)), new Set(problems.map(({ key }) => key))];
  await announceAll(
    context,
    problems.filter(({ key }) => !before.has(key)),
    round,
  );
  // What a system that cannot be read was known to have may well be there still.
  const unread = new Set([...map.unknown.map(({ system }) => system), ...drift.unknown]);
  const unseen = known.filter(({ key, system }) => unread.has(system) && !now.has(key));
  const seen = [...unseen, ...problems.map(({ key, event, system }) => ({ key, event, system }))];
  // A receiver that is added later is told how things stand.
  await writeWatchState(instance, { at, round: round + 1, known: receiversOf(instance).length > 0 ? seen : [] });
}

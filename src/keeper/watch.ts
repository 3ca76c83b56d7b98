// The keeper's regular look at the network. It reads the map and the drift, and announces each finding, drift or system
// that is down once: it stores a key for each, and a problem is new when the last reading lacked its key. It also
// adds the reading to the history, which tells when an entry has gone down or come back.

import { lastRecord } from "../changes/journal/journal.js";
import { changesBeingWritten, type UnfinishedChange } from "../changes/recovery/in-flight.js";
import { messageOf } from "../errors.js";
import { findDrift } from "../exposure/drift.js";
import { findingKey } from "../exposure/findings.js";
import { recordRound, type Turn } from "../exposure/history/record.js";
import { readExposure } from "../exposure/map.js";
import type { ExposureMap } from "../exposure/model.js";
import type { ProbedRow } from "../exposure/probe/round.js";
import type { SuiteContext } from "../exposure/sources.js";
import { canonicalJson } from "../formats/data.js";
import { digestOf } from "../formats/digest.js";
import { poll } from "../http/poll.js";
import { announce } from "../notify/outbox.js";
import { receiversOf, watchInterval } from "../notify/settings.js";
import { readWatchState, type WatchState, writeWatchState } from "../notify/watch-state.js";
import { logLine } from "../secrets/scrub.js";
import type { Finding } from "../systems/exposure-source.js";

type Known = WatchState["known"][number];

interface Problem extends Known {
  /** The key under which older versions stored it, so that an upgrade does not announce it again. */
  formerKey?: string;
  summary: string;
  changeId?: string;
}

interface Reading {
  problems: Problem[];
  /** The systems that could not be read. */
  unread: Set<string>;
  rows: ProbedRow[];
}

const DRIFT_CHECKS = 500;
const LONGEST_WAIT_FOR_WRITES_MS = 60_000;
/** Of one event in one reading. The rest are counted in one more message. */
const MOST_MESSAGES = 10;
const WHERE_TO_LOOK: Partial<Record<Known["event"], string>> = {
  drift: "netwright call drift_list",
  down: "netwright history",
  recovered: "netwright history",
};

const keyOf = (...parts: unknown[]): string => digestOf(canonicalJson(parts), 24);

const isAmong = (keys: ReadonlySet<string>, { key, formerKey = key }: Problem): boolean =>
  keys.has(key) || keys.has(formerKey);

function findingProblems(findings: readonly Finding[]): Problem[] {
  // A lease that is overdue announces itself, and an entry that fails is announced as down.
  const worthTelling = findings.filter(
    ({ severity, code }) => severity !== "low" && code !== "lease_overdue" && code !== "backend_error",
  );
  return worthTelling.map((finding) => {
    const { severity, code, system, entry, target, message, fix } = finding;
    const formerKey = keyOf(code, severity, system, entry, target, message);
    const summary = `Finding (${severity}, ${code}): ${message} ${fix}`;
    return { event: "finding", system, key: keyOf(findingKey(finding)), formerKey, summary };
  });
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

function turnProblem({ entry, event, detail = "", at }: Turn): Problem {
  const summary = event === "down" ? `${entry} is down. ${detail}` : `${entry} works again.`;
  return { event: event === "down" ? "down" : "recovered", system: "core", key: keyOf(entry, at), summary };
}

async function driftProblems(context: SuiteContext): Promise<{ problems: Problem[]; unknown: string[] }> {
  const { drifts, unknown } = await findDrift(context, DRIFT_CHECKS);
  const problems = drifts.map(({ system, object, key, changeId, diff }): Problem => ({
    event: "drift",
    system,
    key: keyOf("drift", key, changeId, diff),
    formerKey: keyOf("drift", object, changeId, diff),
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

async function read(context: SuiteContext): Promise<Reading> {
  const [map, drift] = await Promise.all([readExposure(context, {}), driftProblems(context)]);
  return {
    problems: [...downProblems(map), ...findingProblems(map.findings), ...drift.problems],
    unread: new Set([...map.unknown.map(({ system }) => system), ...drift.unknown]),
    rows: map.waysIn,
  };
}

/**
 * Half of netwright's own write looks like a program that is down or ignores its file. So a new problem
 * that was seen during a write counts only if it is still there afterwards.
 */
async function readAroundWrites(context: SuiteContext, known: ReadonlySet<string>): Promise<Reading> {
  const { instance } = context;
  const journalEnd = (await lastRecord(instance))?.hash;
  const first = await read(context);
  if (first.problems.every((problem) => isAmong(known, problem))) return first;
  const writing = (await changesBeingWritten(instance)).map(({ changeId }) => changeId);
  if (writing.length === 0 && (await lastRecord(instance))?.hash === journalEnd) return first;
  const areDone = (now: UnfinishedChange[]): boolean => !now.some(({ changeId }) => writing.includes(changeId));
  await poll(LONGEST_WAIT_FOR_WRITES_MS, () => changesBeingWritten(instance), areDone);
  const second = await read(context);
  const seenEarlier = new Set([...known, ...first.problems.map(({ key }) => key)]);
  return { ...second, problems: second.problems.filter((problem) => isAmong(seenEarlier, problem)) };
}

/** Reads the map and the drift, and announces each problem that the last reading did not have. */
export async function watch(context: SuiteContext): Promise<void> {
  const { instance } = context;
  const at = Date.now();
  const { round, known } = (await readWatchState(instance)) ?? { round: at, known: [] };
  await writeWatchState(instance, { at, round, known });
  const before = new Set(known.map(({ key }) => key));
  const journalEnd = (await lastRecord(instance))?.hash;
  const { problems, unread, rows } = await readAroundWrites(context, before);
  const isSettled =
    (await changesBeingWritten(instance)).length === 0 && (await lastRecord(instance))?.hash === journalEnd;
  const seenNow = { rows, unread, isSettled, startedAt: at, intervalMs: watchInterval(instance) ?? 0 };
  // A history that cannot be written must not keep a finding from being announced.
  const turns = await recordRound(instance, seenNow).catch((error: unknown) => {
    logLine(`The history could not be written: ${messageOf(error)}`);
    return [];
  });
  const now = new Set(problems.flatMap(({ key, formerKey }) => [key, formerKey]));
  const fresh = problems.filter((problem) => !isAmong(before, problem));
  await announceAll(context, [...fresh, ...turns.map(turnProblem)], round);
  // What a system that cannot be read was known to have may well be there still.
  const unseen = known.filter(({ key, system }) => unread.has(system) && !now.has(key));
  const seen = [...unseen, ...problems.map(({ key, event, system }) => ({ key, event, system }))];
  // A receiver that is added later is told how things stand.
  await writeWatchState(instance, { at, round: round + 1, known: receiversOf(instance).length > 0 ? seen : [] });
}

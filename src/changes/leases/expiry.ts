import pLimit, { type LimitFunction } from "p-limit";
import { z } from "zod";
import { Failure, toFailure } from "../../errors.js";
import { sameData } from "../../formats/data.js";
import { cached } from "../../formats/maps.js";
import { deferringRecords } from "../../instance/deferred.js";
import { announce } from "../../notify/outbox.js";
import { appendRecord, type JournalEntry } from "../journal/journal.js";
import { locksOf } from "../locks.js";
import { LEASE_END, newChangeId } from "../proposal.js";
import { settingsToTry } from "../recovery/good-settings.js";
import { asWriter } from "../recovery/recovery.js";
import { pauseFor, tryNow } from "../recovery/retries.js";
import { markUndone } from "../undo/revisions.js";
import type { ContextForChange, WriteContext } from "../write-context.js";
import { type Ending, endObjects } from "./end-objects.js";
import { inspect } from "./inspect.js";
import { beingEnded, leaseSchedule } from "./schedule.js";
import {
  isOpen,
  type Lease,
  type LeasedObject,
  leases,
  openParts,
  updateLease,
  endOf,
  recordOutcome,
} from "./store.js";
import { makeLeasesWhole } from "./upgrade.js";
// Ends the leases whose time is up. Each system of a lease is ended by itself, under its own lock, so that one which is
// down keeps no other open. Within a lease, what only closes goes first, and protections go when all else is closed.
// What cannot be ended is reported once as overdue, and is tried again.
//
// Closing depends on nothing else: it runs with the last settings that worked, and with records that the disk refuses
// kept in memory until it takes them (instance/deferred.ts).
import type { Stage } from "./write-end.js";

const WATCH_EVERY_MS = 1000;

const partsUnder = (context: WriteContext, { parts = [] }: Pick<Lease, "parts">, lock: string): LeasedObject[] =>
  parts.filter(({ kind }) => context.registry.lockOf(kind) === lock);

function note(
  { instance, actor }: WriteContext,
  { changeId }: Lease,
  fields: Pick<JournalEntry, "status" | "summary" | "error" | "live">,
): Promise<void> {
  return appendRecord(instance, { changeId: newChangeId(), tool: LEASE_END, actor, args: { changeId }, ...fields });
}

/**
 * The settings under which the leased objects can be found: today's, or else the last good ones. This also reads the
 * system before its lock is taken, so that no writer waits for a system that does not answer.
 */
async function withWorkingSettings(
  context: WriteContext,
  leaseId: string,
  lock: string,
  parts: readonly LeasedObject[],
): Promise<WriteContext> {
  let readable: WriteContext | undefined;
  let firstError: unknown;
  for (const instance of await settingsToTry(context.instance, lock)) {
    for (const part of parts) {
      try {
        const { standing } = await inspect({ ...context, instance }, leaseId, part);
        if (standing !== "restored") return { ...context, instance };
        readable ??= { ...context, instance };
      } catch (error) {
        firstError ??= error;
        if (toFailure(error).code === "unavailable") break;
      }
    }
  }
  if (readable) return readable;
  throw toFailure(firstError);
}

/** Stores what is left of a lease in one system, and records its end if nothing is open any more. */
async function storeRest(
  context: WriteContext,
  lease: Lease,
  lock: string,
  { remaining, endedBy, warnings = [] }: Ending,
): Promise<void> {
  const { instance } = context;
  const { changeId, summary } = lease;
  const rest = new Map(remaining.map((part) => [part.timeline, part]));
  let closedNow = false;
  await updateLease(instance, changeId, (current) => {
    if (!current?.parts) return current;
    const isOwn = ({ kind }: LeasedObject): boolean => context.registry.lockOf(kind) === lock;
    const parts = current.parts.flatMap((part) => (isOwn(part) ? (rest.get(part.timeline) ?? []) : part));
    closedNow = isOpen(current) && openParts(parts).length === 0;
    return sameData(parts, current.parts) ? current : { ...current, parts, endedBy: endedBy ?? current.endedBy };
  });
  if (!closedNow) return;
  await recordOutcome(instance, lease, "expired");
  const undoneBy = endedBy ?? lease.endedBy;
  if (undoneBy !== undefined) await markUndone(instance, changeId, undoneBy);
  if (!endedBy)
    await note(context, lease, {
      status: "applied",
      summary: `The lease of ${changeId} is over, and nothing of it is left: ${summary}`,
    });
  await announce(instance, {
    event: "lease_ended",
    key: `${changeId} ${lease.expiresAt}`,
    changeId,
    summary: [`A lease has ended: ${summary}.`, ...warnings].join(" "),
  });
}

/** Ends the objects that a lease has in one system, and returns what stands in the way. */
async function endUnderLocks(
  context: WriteContext,
  changeId: string,
  locks: [string, ...string[]],
  stage: Stage,
): Promise<Failure[]> {
  const [lock] = locks;
  const problems = await asWriter(context, locks, async () => {
    // While this process waited for the lock, the lease may have been extended or kept.
    const lease = await leases.read(context.instance, changeId);
    if (!lease || endOf(lease) > Date.now()) return [];
    const ending = await endObjects(context, lease, partsUnder(context, lease, lock), { stage, locks });
    await storeRest(context, lease, lock, ending);
    return ending.problems;
  });
  // Locks are taken all at once, in a fixed order, so a further one means starting again.
  const needed = problems.flatMap(({ details }) => z.array(z.string()).safeParse(details.needsLocks).data ?? []);
  return needed.length > 0 ? endUnderLocks(context, changeId, [...locks, ...needed], stage) : problems;
}

const queues = new Map<string, LimitFunction>();

/** One lease at a time in each system, and the systems side by side. */
function endInSystem(context: WriteContext, lease: Lease, lock: string, stage: Stage): Promise<Failure[]> {
  const end = async (): Promise<Failure[]> => {
    const parts = partsUnder(context, lease, lock);
    const working = await withWorkingSettings(context, lease.changeId, lock, parts).catch((error: unknown) => {
      // Ignore the error if all objects are already closed.
      if (openParts(parts).length > 0) throw error;
      return context;
    });
    return endUnderLocks(working, lease.changeId, [lock], stage);
  };
  const inTurn = cached(queues, `${context.instance.dir} ${lock}`, () => pLimit(1));
  return inTurn(end).catch((error: unknown) => [toFailure(error)]);
}

async function endEverywhere(context: WriteContext, lease: Lease): Promise<Failure[]> {
  if (!lease.parts) return [new Failure("conflict", "Its earlier state is gone from state/revisions.")];
  let waiting = locksOf(context.registry, { steps: lease.parts }).toReversed();
  const [only] = waiting;
  if (only && waiting.length === 1) return endInSystem(context, lease, only, "open");
  let found = await Promise.all(waiting.map((lock) => endInSystem(context, lease, lock, "close")));
  // Everything that only closes is closed, so the protections can go now, and last the entries come back.
  for (const stage of ["alter", "open"] as const) {
    if (found.flat().some(({ details }) => details.waitsFor !== "own objects")) break;
    waiting = waiting.filter((_, index) => found[index]?.length);
    found = [];
    for (const lock of waiting) {
      const hasFailed = found.flat().some(({ details }) => details.waitsFor !== "own objects");
      found.push(await endInSystem(context, lease, lock, hasFailed ? "close" : stage));
    }
  }
  return found.flat();
}

async function reportOverdue(context: WriteContext, lease: Lease, { code, message }: Failure): Promise<void> {
  const { changeId } = lease;
  let first = false;
  await updateLease(context.instance, changeId, (current) => {
    first = current !== undefined && !current.reported;
    return current && first ? { ...current, reported: true } : current;
  });
  if (!first) return;
  const summary = `lease_overdue: the lease of ${changeId} ended at ${lease.expiresAt}, but it is still open: ${lease.summary}`;
  await note(context, lease, { status: "failed", summary, error: { code, message } });
  const text = `A lease is overdue: ${lease.summary}. ${message}`;
  await announce(context.instance, {
    event: "lease_overdue",
    key: `${changeId} ${lease.expiresAt}`,
    changeId,
    summary: text,
  });
}

/** `firstTries` has each lease's first try, which one that waits for another lease lets finish before its second. */
async function expire(context: WriteContext, lease: Lease, firstTries: Promise<unknown>[]): Promise<void> {
  const firstTry = endEverywhere(context, lease);
  firstTries.push(firstTry);
  let problems = await firstTry;
  if (problems.some(({ details }) => details.waitsFor === "other lease")) {
    await Promise.allSettled(firstTries);
    problems = await endEverywhere(context, lease);
  }
  const [first] = problems;
  if (!first) {
    const rest = await leases.read(context.instance, lease.changeId);
    if (rest && !isOpen(rest)) pauseFor(context.instance, lease.changeId, WATCH_EVERY_MS);
    return;
  }
  const message = [...new Set(problems.map((problem) => problem.message))].slice(0, 5).join(" ");
  const journalled = problems.find(({ details }) => details.changeId !== undefined)?.details.changeId;
  const failure = new Failure(first.code, message, undefined, { changeId: journalled });
  await reportOverdue(context, lease, failure);
  throw failure;
}

async function expireDue(starter: WriteContext, forChange?: ContextForChange): Promise<void> {
  const { instance } = starter;
  await makeLeasesWhole(starter);
  const due = (await leaseSchedule(instance)).filter(({ at }) => at <= Date.now());
  const [endings, firstTries]: [Promise<unknown>[], Promise<unknown>[]] = [[], []];
  for (const { changeId } of due.toSorted((a, b) => a.end - b.end || b.madeAt.localeCompare(a.madeAt))) {
    const key = `${instance.dir} ${changeId}`;
    if (beingEnded.has(key)) continue;
    beingEnded.add(key);
    const loading = Promise.all([forChange?.(changeId), leases.read(instance, changeId)]);
    await loading.catch(() => undefined);
    const ending = tryNow(instance, changeId, `The lease of ${changeId} cannot be ended yet`, async () => {
      const [own = starter, lease] = await loading;
      const context = { ...own, actor: { user: own.actor.user, via: "lease" } };
      if (lease && endOf(lease) <= Date.now()) await expire(context, lease, firstTries);
    });
    endings.push(ending.finally(() => beingEnded.delete(key)));
  }
  await Promise.all(endings);
}

/** Ends the leases whose time is up, in the order of their ends, which is the order that they were judged in. */
export function expireLeases(starter: WriteContext, forChange?: ContextForChange): Promise<void> {
  return deferringRecords(() => expireDue(starter, forChange));
}

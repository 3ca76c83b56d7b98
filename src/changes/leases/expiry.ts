import { Failure, toFailure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { announce } from "../../notify/outbox.js";
import { appendRecord, type JournalEntry } from "../journal/journal.js";
import { LEASE_END, newChangeId } from "../proposal.js";
import { settingsToTry } from "../recovery/good-settings.js";
import { asWriter } from "../recovery/recovery.js";
import { pauseFor, tryNow } from "../recovery/retries.js";
import { revisions, type WholeLease, wholeLease } from "../undo/revisions.js";
import type { ContextForChange, WriteContext } from "../write-context.js";
import { type Ending, endObjects, inspect } from "./end-objects.js";
import { beingEnded, leaseSchedule } from "./schedule.js";
import { isOpen, type Lease, type LeasedObject, leases, objectDigest, openParts, updateLease } from "./store.js";

const WATCH_EVERY_MS = 1000;

const partsUnder = (context: WriteContext, { parts = [] }: Pick<Lease, "parts">, lock: string): LeasedObject[] =>
  parts.filter(({ kind }) => context.registry.lockOf(kind) === lock);

async function readWhole(instance: Instance, changeId: string): Promise<WholeLease | undefined> {
  const found = await leases.read(instance, changeId);
  return found && wholeLease(instance, found);
}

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
  lock: string,
  parts: readonly LeasedObject[],
): Promise<WriteContext> {
  let readable: WriteContext | undefined;
  let firstError: unknown;
  for (const instance of await settingsToTry(context.instance, lock)) {
    for (const part of parts) {
      try {
        const { standing } = await inspect({ ...context, instance }, part);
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
  lease: WholeLease,
  lock: string,
  { remaining, endedBy, warnings = [] }: Ending,
): Promise<void> {
  const { instance } = context;
  const { changeId, summary } = lease;
  const rest = new Map(remaining.map((part) => [objectDigest(part), part]));
  let closedNow = false;
  await updateLease(instance, changeId, async (current) => {
    if (!current) return undefined;
    const whole = await wholeLease(instance, current);
    const parts = (whole.parts ?? []).flatMap((part) =>
      context.registry.lockOf(part.kind) === lock ? (rest.get(objectDigest(part)) ?? []) : part,
    );
    closedNow = isOpen(whole) && openParts(parts).length === 0;
    return JSON.stringify(parts) === JSON.stringify(current.parts)
      ? current
      : { ...whole, parts, endedBy: endedBy ?? whole.endedBy };
  });
  if (!closedNow) return;
  const undoneBy = endedBy ?? lease.endedBy;
  const revision = undoneBy === undefined ? undefined : await revisions.read(instance, changeId);
  if (revision) await revisions.write(instance, changeId, { ...revision, undoneBy });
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

/** Ends the objects that a lease has in one system, and returns what stands in the way. The caller holds the lock. */
async function endLocked(context: WriteContext, changeId: string, lock: string, mayOpen: boolean): Promise<Failure[]> {
  const { instance } = context;
  const covering = partsUnder(context, (await leases.read(instance, changeId)) ?? {}, lock).flatMap(
    ({ coveredBy = [] }) => coveredBy,
  );
  const blocked = new Map<string, Failure>();
  // A later lease on the same object would put this one's state back, so it ends first.
  for (const later of new Set(covering.toReversed())) {
    const [problem] = await endLocked(context, later, lock, mayOpen);
    if (problem) blocked.set(later, problem);
  }
  const lease = await readWhole(instance, changeId);
  if (!lease) return [];
  const stillCovered = new Set<string>();
  for (const later of blocked.keys())
    for (const part of openParts((await readWhole(instance, later))?.parts ?? []))
      stillCovered.add(`${later} ${part.kind}`);
  const waits = ({ coveredBy = [], kind }: LeasedObject): boolean =>
    coveredBy.some((later) => stillCovered.has(`${later} ${kind}`));
  const parts = partsUnder(context, lease, lock);
  const waiting = parts.filter(waits);
  const ending = await endObjects(
    context,
    lease,
    parts.filter((part) => !waits(part)),
    mayOpen && waiting.length === 0,
  );
  await storeRest(context, lease, lock, { ...ending, remaining: [...ending.remaining, ...waiting] });
  return [...ending.problems, ...(waiting.length > 0 ? blocked.values() : [])];
}

const queues = new Map<string, Promise<unknown>>();

/** One lease at a time in each system, and the systems side by side. */
function endInSystem(context: WriteContext, lease: WholeLease, lock: string, mayOpen: boolean): Promise<Failure[]> {
  const end = async (): Promise<Failure[]> => {
    const parts = partsUnder(context, lease, lock);
    const working = await withWorkingSettings(context, lock, parts).catch((error: unknown) => {
      // Ignore the error if all objects are already closed.
      if (openParts(parts).length > 0) throw error;
      return context;
    });
    return asWriter(working, [lock], async () => {
      // While this process waited for the lock, the lease may have been extended or kept.
      const current = await leases.read(context.instance, lease.changeId);
      return current && Date.parse(current.expiresAt) <= Date.now()
        ? endLocked(working, lease.changeId, lock, mayOpen)
        : [];
    });
  };
  const key = `${context.instance.dir} ${lock}`;
  const turn = (queues.get(key) ?? Promise.resolve()).then(end).catch((error: unknown) => [toFailure(error)]);
  queues.set(key, turn);
  return turn;
}

async function endEverywhere(context: WriteContext, lease: WholeLease): Promise<Failure[]> {
  if (!lease.parts) return [new Failure("conflict", "Its earlier state is gone from state/revisions.")];
  const locks = [...new Set(lease.parts.map(({ kind }) => context.registry.lockOf(kind)))].toReversed();
  const found = await Promise.all(locks.map((lock) => endInSystem(context, lease, lock, locks.length === 1)));
  if (locks.length === 1 || found.flat().some(({ details }) => !details.waits)) return found.flat();
  // Everything that only closes is closed, so the protections can go now.
  const problems: Failure[] = [];
  for (const lock of locks.filter((_, index) => found[index]?.length)) {
    problems.push(...(await endInSystem(context, lease, lock, problems.length === 0)));
  }
  return problems;
}

async function reportOverdue(context: WriteContext, lease: WholeLease, { code, message }: Failure): Promise<void> {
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

async function expire(context: WriteContext, lease: WholeLease): Promise<void> {
  const problems = await endEverywhere(context, lease);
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

/** Ends the leases whose time is up, the latest made first, since it may stand on an earlier one. */
export async function expireLeases(starter: WriteContext, forChange?: ContextForChange): Promise<void> {
  const { instance } = starter;
  const due = (await leaseSchedule(instance)).filter(({ at }) => at <= Date.now());
  const endings: Promise<unknown>[] = [];
  for (const { changeId } of due.toSorted((a, b) => b.madeAt.localeCompare(a.madeAt))) {
    const key = `${instance.dir} ${changeId}`;
    if (beingEnded.has(key)) continue;
    beingEnded.add(key);
    const loading = Promise.all([forChange?.(changeId), readWhole(instance, changeId)]);
    await loading.catch(() => undefined);
    const ending = tryNow(instance, changeId, `The lease of ${changeId} cannot be ended yet`, async () => {
      const [own = starter, lease] = await loading;
      if (lease) await expire({ ...own, actor: { user: own.actor.user, via: "lease" } }, lease);
    });
    endings.push(ending.finally(() => beingEnded.delete(key)));
  }
  await Promise.all(endings);
}

import { messageOf } from "../../errors.js";
import { withLock } from "../../instance/lock.js";
import { logLine } from "../../secrets/scrub.js";
import { findRecord } from "../journal/journal.js";
import { sameState } from "../kind.js";
import { asWhole, loadStep, storeStep } from "../step.js";
import { lastChanges, revisions } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import { triedToUpgrade } from "./schedule.js";
import {
  type Lease,
  type LeasedObject,
  leaseTerms,
  leases,
  needsUpgrade,
  objectDigest,
  scanLeases,
  termsCopies,
  updateLease,
} from "./store.js";
import { partOf, timelineOfPart, timelines, saveTimeline } from "./timeline-store.js";
import { type Timeline, leasesOn } from "./timeline.js";

// Makes every lease whole, once: it gives timelines to the leases of earlier releases, and rebuilds a lease whose file
// is damaged from the other records.

/**
 * The first release kept a lease's objects in its revision alone. There, a later edit with no ttl made the object
 * permanent, and the lease's record stayed until its time. Such an object is left out.
 */
async function partsFromRevision(
  { instance, registry }: WriteContext,
  changeId: string,
): Promise<LeasedObject[] | undefined> {
  const revision = await revisions.find(instance, changeId);
  const parts: LeasedObject[] = [];
  for (const step of revision?.steps ?? []) {
    const lastId = (await lastChanges.find(instance, objectDigest(step)))?.changeId ?? changeId;
    const last = await revisions.find(instance, lastId);
    const left = last?.steps.findLast((each) => objectDigest(each) === objectDigest(step));
    const kind = await registry.kind(step.kind);
    const isTemporary = (await leases.find(instance, lastId)) !== undefined || last?.inherits?.includes(changeId);
    if (!left || isTemporary || sameState(kind, left.after, step.after)) parts.push(step);
  }
  return revision && parts;
}

async function repair(context: WriteContext, changeId: string): Promise<void> {
  const { instance, registry } = context;
  const revision = await revisions.find(instance, changeId);
  const copy = await termsCopies.find(instance, changeId);
  const parts: LeasedObject[] = [];
  for (const line of await timelines.all(instance)) {
    const part = leasesOn(line).includes(changeId) && partOf(await registry.kind(line.kind), line, changeId);
    if (part) parts.push(part);
  }
  if (!copy && !revision && parts.length === 0) return;
  // If no record tells its end, it ends now.
  const expiresAt = copy?.expiresAt ?? (await findRecord(instance, changeId))?.expiresAt ?? new Date().toISOString();
  const terms = leaseTerms.parse({ changeId, expiresAt, madeAt: revision?.ts, summary: revision?.summary, ...copy });
  const hadTimelines = copy !== undefined || parts.length > 0;
  if (hadTimelines && parts.length === 0) return leases.remove(instance, changeId);
  await updateLease(instance, changeId, () => ({ ...terms, objects: [], parts: hadTimelines ? parts : undefined }));
  logLine(`state/leases/${changeId}.json was damaged, and has been made again from the other records.`);
}

/** Version 1 kept in each lease's `after` whatever netwright wrote last, so a lower layer ends where the next begins. */
function withOldLayer(line: Timeline | undefined, single: Timeline, isWhole: boolean): Timeline {
  const top = line?.layers.at(-1);
  if (!line || !top || leasesOn(line).includes(leasesOn(single).join())) return line ?? single;
  const lower = isWhole ? top : { ...top, to: single.base };
  return { ...line, layers: [...line.layers.slice(0, -1), lower, ...single.layers] };
}

async function upgrade(context: WriteContext, old: Lease): Promise<void> {
  const { instance } = context;
  const { changeId } = old;
  const revision = await revisions.find(instance, changeId);
  const stored = old.parts ?? (await partsFromRevision(context, changeId));
  if (!stored) return;
  const parts: LeasedObject[] = [];
  for (const part of stored) {
    const step = asWhole(await loadStep(context, part));
    const whole = { ...part, ...storeStep(step) };
    const own = { ...whole, timeline: `v1-${objectDigest(whole)}` };
    const isLoose = (part.watchUntil ?? part.activations) !== undefined;
    parts.push(isLoose ? { ...own, isLoose } : own);
    if (isLoose) continue;
    const line = await timelines.find(instance, own.timeline);
    await saveTimeline(instance, withOldLayer(line, timelineOfPart(changeId, own), whole.kind !== part.kind));
  }
  const summary = old.summary || (revision?.summary ?? `Change ${changeId}`);
  await updateLease(
    instance,
    changeId,
    (current) => current && { ...current, summary, risky: current.risky ?? revision?.risky, parts },
  );
}

/** A lease that cannot be made whole stays as it is, and is reported as overdue when its time is up. */
export async function makeLeasesWhole(context: WriteContext): Promise<void> {
  const { instance } = context;
  const found = scanLeases(instance);
  if (found.damaged.length === 0 && !found.all.some(needsUpgrade)) return;
  const attempt = (changeId: string, work: Promise<void>): Promise<void> =>
    work.catch((error: unknown) => logLine(`The lease of ${changeId} cannot be read: ${messageOf(error)}`));
  await withLock(instance.path("state", "locks", "lease-upgrade.lock"), async () => {
    for (const changeId of scanLeases(instance).damaged) await attempt(changeId, repair(context, changeId));
    const oldestFirst = scanLeases(instance).all.toSorted((a, b) => a.madeAt.localeCompare(b.madeAt));
    for (const old of oldestFirst.filter(needsUpgrade)) {
      triedToUpgrade.add(`${instance.dir} ${old.changeId}`);
      await attempt(old.changeId, upgrade(context, old));
    }
  });
}

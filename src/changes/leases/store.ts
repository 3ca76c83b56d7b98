import { z } from "zod";
import { digestOf } from "../../formats/digest.js";
import { bootId, bootTime } from "../../instance/boot.js";
import { Instance } from "../../instance/instance.js";
// A lease is stored three times over, so that no single damaged file keeps a port open:
//
// - state/leases has each open lease: its end, and one part for each object that it has changed.
// - state/lease-terms has a copy of its end. That stays, and says afterwards whether it expired or was kept.
// - state/timelines (timeline-store.ts) has each object's layers, from which the parts can be made again.
import { withLock } from "../../instance/lock.js";
import { recordStore } from "../../instance/record-store.js";
import { failedAttempts } from "../recovery/retries.js";
import { objectKey, storedStep } from "../step.js";

/** One object of a lease. `before` and `after` are the lease's own change; the object's timeline has the rest. */
const leasedObject = storedStep.extend({
  /** The id of the object's timeline. Version 1 has none. */
  timeline: z.string().optional(),
  /** The other references that the object has had, and may get back. */
  otherRefs: z.array(z.unknown()).optional(),
  /**
   * Its end is written, so its layer has left the timeline, and the part only waits to see the object closed. `before` is
   * then what the end wrote, and `after` what was there until then.
   */
  isLoose: z.boolean().optional(),
  /** How often its program has been told to load the stored end. */
  activations: z.int().optional(),
  /** It was found gone, and is watched until then: a file may be empty for a moment while an editor saves it. */
  watchUntil: z.number().optional(),
});

export const leaseTerms = z.object({
  changeId: z.string(),
  expiresAt: z.iso.datetime(),
  /** The same end by the machine's uptime, which goes on when the clock is set back. */
  byUptime: z.object({ boot: z.string(), endsAt: z.number() }).optional(),
  madeAt: z.string().default(""),
  summary: z.string().default(""),
  /** The change, or a later one that ends with it, was risky. */
  risky: z.boolean().optional(),
  /** The running system confirmed the change, so it can be expected to confirm the end. */
  wasLive: z.boolean().optional(),
  /** Set by `guard.revertUnlessKept`: the connection that the change may have cut. */
  cutConnection: z.string().optional(),
  /** The rows that broke a rule already when the change closed them. Its end may bring them back. */
  excusedRows: z.array(z.string()).optional(),
});

export const lease = leaseTerms.extend({
  /** A digest for each reference of its objects. */
  objects: z.array(z.string()).default([]),
  /** The first release left these to the change's revision. upgrade.ts fills them in. */
  parts: z.array(leasedObject).optional(),
  /** The last change that has ended some of its objects. */
  endedBy: z.string().optional(),
  /** The entries that were closed because its end would break a rule there, and how often their programs were reloaded. */
  closedFirst: z.object({ steps: z.array(storedStep), activations: z.int() }).optional(),
  /** The journal says that it is overdue. */
  reported: z.boolean().optional(),
});

export type LeasedObject = z.output<typeof leasedObject>;
export type LeaseTerms = z.output<typeof leaseTerms>;
export type Lease = z.output<typeof lease>;

export const leases = recordStore("leases", lease, 2);

export const termsCopies = recordStore(
  "lease-terms",
  leaseTerms.extend({ outcome: z.enum(["expired", "kept"]).optional() }),
);

/** By object, the leases that may hold it, so that a write need not read them all. */
const leasesByObject = recordStore("leased", z.object({ changeIds: z.array(z.string()) }));

export function objectDigest({ kind, ref }: { kind: string; ref: unknown }): string {
  return digestOf(objectKey(kind, ref), 32);
}

export function digestsOf({ kind, ref, otherRefs = [] }: LeasedObject): string[] {
  return [ref, ...otherRefs].map((each) => objectDigest({ kind, ref: each }));
}

export function openParts(parts: readonly LeasedObject[] = []): LeasedObject[] {
  return parts.filter(({ watchUntil }) => watchUntil === undefined);
}

/** False once all of its objects are closed, and are only being watched. */
export function isOpen({ parts }: Lease): boolean {
  return parts === undefined || parts.some(({ watchUntil }) => watchUntil === undefined);
}

export const needsUpgrade = ({ parts }: Lease): boolean => parts?.some(({ timeline }) => !timeline) ?? true;

/** The terms that end a lease at a time. */
export function endingAt(expiresAt: string): Pick<LeaseTerms, "expiresAt" | "byUptime"> {
  return { expiresAt, byUptime: { boot: bootId(), endsAt: Date.parse(expiresAt) - bootTime() } };
}

/** Uptime is coarse on some systems, so it decides only when the clock is behind it by more than this. */
const CLOCK_TOLERANCE_MS = 1500;

/** When a lease ends, by today's clock: at its time, or when its length has passed, whichever is first. */
export function endOf({ expiresAt, byUptime }: LeaseTerms, bootedAt = bootTime()): number {
  const byClock = Date.parse(expiresAt);
  const elapsed = byUptime?.boot === bootId() ? Math.round(bootedAt + byUptime.endsAt) : Infinity;
  return elapsed < byClock - CLOCK_TOLERANCE_MS ? elapsed : byClock;
}

/** The leases that hold an object. `lastChangeId` is for the first release, which kept no list. */
export async function leasesHolding(instance: Instance, digest: string, lastChangeId?: string): Promise<Lease[]> {
  const listed = await leasesByObject.read(instance, digest).then(
    (found) => found?.changeIds ?? (lastChangeId ? [lastChangeId] : []),
    () => leases.names(instance),
  );
  const found = await Promise.all(listed.map((changeId) => leases.find(instance, changeId)));
  return found.filter((each) => each !== undefined).filter(({ objects }) => objects.includes(digest));
}

async function setListed(instance: Instance, digest: string, changeId: string, listed: boolean): Promise<void> {
  const known = await leasesByObject.read(instance, digest).then(
    (found) => found?.changeIds ?? [],
    async () => (await leasesHolding(instance, digest)).map((each) => each.changeId),
  );
  const changeIds = [...known.filter((id) => id !== changeId), ...(listed ? [changeId] : [])];
  await (changeIds.length > 0
    ? leasesByObject.write(instance, digest, { changeIds })
    : leasesByObject.remove(instance, digest));
}

/** The one way to make, change or end a lease. One that is left without objects is over. Returns what is stored. */
export function updateLease(
  instance: Instance,
  changeId: string,
  change: (current: Lease | undefined) => Lease | undefined,
): Promise<Lease | undefined> {
  return withLock(instance.path("state", "locks", "leases.lock"), async () => {
    const current = await leases.find(instance, changeId);
    const changed = change(current);
    if (changed === current) return current;
    const next = changed?.parts?.length === 0 ? undefined : changed;
    const [was, is] = [new Set(current?.objects), new Set(next?.parts?.flatMap(digestsOf) ?? next?.objects)];
    const hasNewEnd = next && (next.expiresAt !== current?.expiresAt || needsUpgrade(current));
    if (hasNewEnd) await termsCopies.write(instance, changeId, leaseTerms.parse(next));
    for (const digest of is) if (hasNewEnd || !was.has(digest)) await setListed(instance, digest, changeId, true);
    await (next ? leases.write(instance, changeId, { ...next, objects: [...is] }) : leases.remove(instance, changeId));
    for (const digest of was) if (!is.has(digest)) await setListed(instance, digest, changeId, false);
    if (!next || !isOpen(next) || hasNewEnd) await failedAttempts.remove(instance, changeId);
    return next;
  });
}

/** Notes why a lease is over. An undo brings back neither sort, but what was kept stays in place. */
export function recordOutcome(instance: Instance, terms: LeaseTerms, outcome: "expired" | "kept"): Promise<void> {
  return termsCopies.write(instance, terms.changeId, { ...leaseTerms.parse(terms), outcome });
}

/** Every lease, soonest first, and the ids of those whose record cannot be read. */
export function scanLeases(instance: Instance): { all: Lease[]; damaged: string[] } {
  const { records, damaged } = leases.scan(instance);
  const all = records.sort((a, b) => (a.expiresAt < b.expiresAt ? -1 : Number(a.expiresAt > b.expiresAt)));
  return { all, damaged: damaged.map(({ name }) => name) };
}

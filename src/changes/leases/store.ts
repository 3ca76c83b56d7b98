import { z } from "zod";
import { digestOf } from "../../formats/digest.js";
import type { Instance } from "../../instance/instance.js";
import { withLock } from "../../instance/lock.js";
import { recordStore } from "../../instance/record-store.js";
import { failedAttempts } from "../recovery/retries.js";
import { objectKey, storedStep } from "../step.js";

/** One object of a lease: `before` is what it goes back to, and `after` is how netwright last left it. */
const leasedObject = storedStep.extend({
  /** Later, shorter leases on the same object. They are ended first. */
  coveredBy: z.array(z.string()).optional(),
  /** How often its program has been told to load the stored end. */
  activations: z.int().optional(),
  /** It was found gone, and is watched until then: a file may be empty for a moment while an editor saves it. */
  watchUntil: z.number().optional(),
});

export const lease = z.object({
  changeId: z.string(),
  expiresAt: z.iso.datetime(),
  madeAt: z.string().default(""),
  /** A digest for each object. */
  objects: z.array(z.string()).default([]),
  /** Without these two, the change's revision has them. */
  parts: z.array(leasedObject).optional(),
  summary: z.string().optional(),
  /** The change, or one that has inherited its lease, was risky. */
  risky: z.boolean().optional(),
  /** The running system confirmed the change, so it can be expected to confirm the end. */
  wasLive: z.boolean().optional(),
  /** The later changes that have inherited it. */
  inheritedBy: z.array(z.string()).optional(),
  /** Earlier leases on the same objects, which it cannot outlast. */
  within: z.array(z.string()).optional(),
  /** Set by `guard.revertUnlessKept`: the connection that the change may have cut. */
  cutConnection: z.string().optional(),
  /** The last change that has ended some of its objects. */
  endedBy: z.string().optional(),
  /** The journal says that it is overdue. */
  reported: z.boolean().optional(),
});

export type LeasedObject = z.output<typeof leasedObject>;
export type Lease = z.output<typeof lease>;

export const leases = recordStore("leases", lease);

/** By object, the leases that may hold it, so that a write need not read them all. */
const leasesByObject = recordStore("leased", z.object({ changeIds: z.array(z.string()) }));

export function objectDigest({ kind, ref }: { kind: string; ref: unknown }): string {
  return digestOf(objectKey(kind, ref), 32);
}

export function openParts(parts: readonly LeasedObject[]): LeasedObject[] {
  return parts.filter(({ watchUntil }) => watchUntil === undefined);
}

/** False once all of its objects are closed, and are only being watched. */
export function isOpen({ parts }: Lease): boolean {
  return parts === undefined || openParts(parts).length > 0;
}

/** The leases that hold an object. `lastChangeId` is for version 1, which kept no list. */
export async function leasesHolding(instance: Instance, digest: string, lastChangeId?: string): Promise<Lease[]> {
  const listed = (await leasesByObject.find(instance, digest))?.changeIds ?? (lastChangeId ? [lastChangeId] : []);
  const found = await Promise.all(listed.map((changeId) => leases.find(instance, changeId)));
  return found.flatMap((each) => (each?.objects.includes(digest) ? each : []));
}

async function setListed(instance: Instance, digest: string, changeId: string, listed: boolean): Promise<void> {
  const others = ((await leasesByObject.find(instance, digest))?.changeIds ?? []).filter((id) => id !== changeId);
  const changeIds = listed ? [...others, changeId] : others;
  await (changeIds.length > 0
    ? leasesByObject.write(instance, digest, { changeIds })
    : leasesByObject.remove(instance, digest));
}

/** The one way to make, change or end a lease. One that is left without objects is over. Returns what is stored. */
export function updateLease(
  instance: Instance,
  changeId: string,
  change: (current: Lease | undefined) => Lease | undefined | Promise<Lease | undefined>,
): Promise<Lease | undefined> {
  return withLock(instance.path("state", "locks", "leases.lock"), async () => {
    const current = await leases.read(instance, changeId);
    const changed = await change(current);
    if (changed === current) return current;
    const next = changed?.parts?.length === 0 ? undefined : changed;
    const [was, is] = [new Set(current?.objects), new Set(next?.parts?.map(objectDigest) ?? next?.objects)];
    for (const digest of is) if (!was.has(digest)) await setListed(instance, digest, changeId, true);
    await (next ? leases.write(instance, changeId, { ...next, objects: [...is] }) : leases.remove(instance, changeId));
    for (const digest of was) if (!is.has(digest)) await setListed(instance, digest, changeId, false);
    if (!next || !isOpen(next) || next.expiresAt !== current?.expiresAt)
      await failedAttempts.remove(instance, changeId);
    return next;
  });
}

/** Every lease, soonest first, and the ids of those whose record cannot be read. */
export function scanLeases(instance: Instance): { all: Lease[]; damaged: string[] } {
  const { records, damaged } = leases.scan(instance);
  const all = records.sort((a, b) => (a.expiresAt < b.expiresAt ? -1 : Number(a.expiresAt > b.expiresAt)));
  return { all, damaged: damaged.map(({ name }) => name) };
}

import { isLeaseEnd, type Proposal, undoneBy } from "../proposal.js";
import { loadSteps, objectKey, type StoredStep } from "../step.js";
import { leasesEndedBy, type Revision, revisions, wholeLease } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import { inherit, leasesNear } from "./inheritance.js";
import { isOpen, type Lease, type LeasedObject, leases, objectDigest, updateLease } from "./store.js";

/** An undo of several changes may bring an object back in an earlier state than its lease knew, or under an earlier name. */
function asRestored(part: LeasedObject, { steps, moves = [], alsoUndoes }: Proposal): LeasedObject {
  if (!alsoUndoes) return part;
  const own = objectKey(part.kind, part.ref);
  const keys = [own, ...moves.flatMap(({ from, to }) => (from === own ? to : []))];
  const step = steps.find(({ kind, ref, after }) => after !== null && keys.includes(objectKey(kind, ref)));
  return step ? { ...part, ref: step.ref, after: step.after } : part;
}

/** Undoing a deletion brings an object back, and so its lease too. One that is over comes back only by itself. */
async function revive({ instance }: WriteContext, change: Proposal, endedLeases: readonly Lease[]): Promise<Lease[]> {
  const due = endedLeases.filter(({ expiresAt }) => isLeaseEnd(change) || Date.parse(expiresAt) > Date.now());
  for (const ended of due) {
    await updateLease(instance, ended.changeId, (current) => {
      const back = (ended.parts ?? [])
        .map((part) => asRestored(part, change))
        .filter((part) => !current?.objects.includes(objectDigest(part)));
      return { ...(current ?? ended), parts: [...(current?.parts ?? []), ...back] };
    });
  }
  return due;
}

/** Starts the lease of a change on some of its objects. It cannot outlast the leases in `within`. */
export async function startLease(
  { instance }: WriteContext,
  change: Proposal,
  parts: StoredStep[],
  { wasLive, within = [] }: { wasLive?: boolean; within?: readonly Lease[] } = {},
): Promise<Lease | undefined> {
  if (change.ttlMs === undefined) return undefined;
  const { changeId, summary, cutConnection } = change;
  const own = change.endsAt ?? new Date(Date.now() + change.ttlMs).toISOString();
  const [expiresAt = own] = [own, ...within.map((each) => each.expiresAt)].toSorted();
  const made = { changeId, expiresAt, madeAt: new Date().toISOString(), objects: [], parts, summary, cutConnection };
  const facts = {
    risky: change.risks.length > 0,
    wasLive,
    within: within.length > 0 ? within.map((each) => each.changeId) : undefined,
  };
  return updateLease(instance, changeId, (current) => current ?? { ...made, ...facts });
}

/**
 * Brings the leases up to date with an applied change, whose revision is stored. Safe to repeat after a crash. Returns
 * the soonest end among its own lease and those that it inherits.
 */
export async function keepLeasesUp(
  context: WriteContext,
  change: Proposal,
  revision: Revision,
  wasLive: boolean,
): Promise<string | undefined> {
  const { instance } = context;
  const { changeId, undoes } = change;
  const undone = undoneBy(change);
  const toRevive = await leasesEndedBy(instance, change);
  const revives = toRevive.map((ended) => ended.changeId);
  const later = { ...change, steps: await loadSteps(context, change.steps), written: true, revives };
  const endedLeases = [...(revision.endedLeases ?? [])];
  const inherits = new Set(revision.inherits);
  const within: Lease[] = [];
  for (const near of await leasesNear(context, later.steps)) {
    // The end of a lease leaves its record alone: the objects stay in it until they are seen to be closed.
    if (near.changeId === changeId || (isLeaseEnd(change) && near.changeId === undoes)) continue;
    const outcome = await inherit(context, near, later);
    if (!outcome) continue;
    if (outcome.ended.length > 0) endedLeases.push({ ...near, parts: outcome.ended });
    if (outcome.inherits) inherits.add(near.changeId);
    await revisions.write(instance, changeId, { ...revision, inherits: [...inherits], endedLeases });
    const stays = new Set(outcome.parts);
    const replaced = new Set(near.parts?.filter((part) => !stays.has(part)).map(objectDigest));
    const updated = await updateLease(instance, near.changeId, async (current) => {
      if (!current) return undefined;
      // Writers to other systems may have changed its other objects meanwhile.
      const now = await wholeLease(instance, current);
      const latest = new Map(now.parts?.map((part) => [objectDigest(part), part]));
      const parts = outcome.parts.flatMap((part) =>
        outcome.altered.includes(part) ? part : (latest.get(objectDigest(part)) ?? []),
      );
      const known = new Set([...parts.map(objectDigest), ...replaced]);
      parts.push(...(now.parts ?? []).filter((part) => !known.has(objectDigest(part))));
      if (!outcome.inherits) return { ...now, parts };
      const inheritedBy = [...new Set([...(now.inheritedBy ?? []), changeId])];
      return { ...now, parts, inheritedBy, risky: now.risky || (change.risks.length > 0 && !isLeaseEnd(change)) };
    });
    if (updated && outcome.inherits) within.push(updated);
  }
  const revived = await revive(context, change, toRevive);
  for (const undoneId of isLeaseEnd(change) || change.ttlMs !== undefined ? [] : undone) {
    if (await leases.read(instance, undoneId)) await updateLease(instance, undoneId, () => undefined);
  }
  const holders = [
    ...within.filter((each) => !undone.includes(each.changeId) || change.ttlMs !== undefined),
    ...revived,
  ].filter(isOpen);
  const own = await startLease(context, change, revision.steps, { wasLive, within: holders });
  return own?.expiresAt ?? holders.map(({ expiresAt }) => expiresAt).toSorted()[0];
}

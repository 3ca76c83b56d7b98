import type { Draft } from "../plan/draft.js";
import { type Undoing, undoneBy } from "../proposal.js";
import { objectKey, type Step } from "../step.js";
import { leasesEndedBy, revisions } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import { inheritances, type LaterChange, leasesNear } from "./inheritance.js";
import { isOpen, leases, objectDigest, openParts } from "./store.js";

const forGood = (changeId: string): string =>
  `It brings back what the lease of ${changeId} was to end, now for good. Give a ttl to limit it.`;

/** Tells the caller which leases a planned change will inherit, and which it cannot bring back. */
export async function leaseWarnings(
  context: WriteContext,
  draft: Draft,
  change: LaterChange & Undoing,
): Promise<string[]> {
  const { ttlMs, steps } = change;
  const undone = undoneBy(change);
  const warnings: string[] = [];
  for (const { lease, inherits } of await inheritances(context, change)) {
    if (!inherits || (undone.includes(lease.changeId) && ttlMs === undefined)) continue;
    if (ttlMs !== undefined && Date.now() + ttlMs <= Date.parse(lease.expiresAt)) continue;
    const own = ttlMs === undefined ? "" : ", sooner than its own ttl";
    warnings.push(
      `This change inherits the lease of ${lease.changeId}, and is undone with it at ${lease.expiresAt}${own}. lease_update extends or keeps that lease.`,
    );
  }
  const written = new Set(steps);
  for (const step of draft.touched.filter((each) => !written.has(each) && each.after !== null)) {
    const digest = objectDigest({ kind: step.kind.name, ref: step.ref });
    for (const { changeId, expiresAt } of (await leasesNear(context, [step])).filter(
      (each) => isOpen(each) && each.objects.includes(digest),
    )) {
      warnings.push(
        `The lease of change ${changeId} on ${step.kind.label(step.ref)} still ends at ${expiresAt}. lease_update extends or keeps it.`,
      );
    }
  }
  for (const { changeId, expiresAt } of await leasesEndedBy(context.instance, change)) {
    if (Date.parse(expiresAt) > Date.now())
      warnings.push(`The lease of ${changeId} comes back with it, and ends at ${expiresAt}.`);
    else if (ttlMs === undefined) warnings.push(forGood(changeId));
  }
  const recreated = ttlMs === undefined ? steps.filter(({ before }) => before === null) : [];
  const inherited = new Set<string>();
  for (const undoneId of recreated.length > 0 ? undone : [])
    for (const changeId of (await revisions.read(context.instance, undoneId))?.inherits ?? []) inherited.add(changeId);
  for (const changeId of [...inherited].filter((each) => !undone.includes(each))) {
    const lease = await leases.read(context.instance, changeId);
    const held = openParts(lease?.parts ?? []).map(objectDigest);
    const followed = ({ kind, ref }: Step): boolean =>
      held.includes(objectDigest({ kind: kind.name, ref })) ||
      Boolean(lease && change.moves?.some(({ to }) => to === objectKey(kind.name, ref)));
    if (!recreated.every(followed)) warnings.push(forGood(changeId));
  }
  if (ttlMs !== undefined && steps.length === 0) warnings.push("Nothing changed, so no lease was set.");
  return warnings;
}

import type { AnyKind } from "../kind.js";
import { Draft } from "../plan/draft.js";
import type { Proposal } from "../proposal.js";
import { storeStep } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { leaseBeneath, termsOn } from "./keep-up.js";
import { type Lease, type LeaseTerms, endOf, isOpen, leases, leasesHolding, objectDigest } from "./store.js";
import { type Timeline, type TimelineChange, leasesOn, stateOf } from "./timeline.js";

type Planned = Pick<Proposal, "ttlMs" | "timelines" | "revives"> & { lines: readonly TimelineChange[] };

/** What a write to a leased object means for the object's leases. */
function layerWarnings(
  kind: AnyKind,
  line: TimelineChange,
  terms: ReadonlyMap<string, LeaseTerms>,
  ttlMs?: number,
): string[] {
  const beneath = leaseBeneath(kind, line, terms);
  if (beneath && (ttlMs === undefined || Date.now() + ttlMs > endOf(beneath))) {
    const sooner = ttlMs === undefined ? "" : ", sooner than its own ttl";
    return [
      `This change inherits the lease of ${beneath.changeId}, and is undone with it at ${beneath.expiresAt}${sooner}. lease_update extends or keeps that lease.`,
    ];
  }
  const object = stateOf(kind, line.after);
  if (ttlMs !== undefined || !object) return [];
  const label = kind.label(kind.ref.parse(object.ref));
  return leasesOn(line.before).map((id) =>
    leasesOn(line.after).includes(id)
      ? `This change is permanent. What change ${id} did to ${label} is still taken back at ${terms.get(id)?.expiresAt}.`
      : `This change replaces what change ${id} did to ${label} for good, so the end of that lease leaves it as it is.`,
  );
}

/** Tells the caller how a planned change and the leases on its objects affect each other. */
export async function leaseWarnings(
  { instance, registry }: WriteContext,
  draft: Draft,
  change: Planned,
): Promise<string[]> {
  const { ttlMs, revives = [] } = change;
  const lines = change.timelines ? [] : change.lines.filter(({ before }) => before.layers.length > 0);
  const terms = await termsOn(
    instance,
    lines.map(({ before }) => before),
  );
  const warnings: string[] = [];
  for (const line of lines) warnings.push(...layerWarnings(await registry.kind(line.after.kind), line, terms, ttlMs));
  const written = new Set(draft.steps);
  for (const step of change.timelines ? [] : draft.touched.filter((each) => !written.has(each))) {
    const holders = await leasesHolding(instance, objectDigest(storeStep(step)));
    for (const { changeId, expiresAt } of holders.filter(isOpen))
      warnings.push(
        `The lease of change ${changeId} on ${step.kind.label(step.ref)} still ends at ${expiresAt}. lease_update extends or keeps it.`,
      );
  }
  for (const { changeId, expiresAt } of revives)
    warnings.push(`The lease of ${changeId} comes back with it, and ends at ${expiresAt}.`);
  if (ttlMs !== undefined && written.size === 0) warnings.push("Nothing changed, so no lease was set.");
  return warnings;
}

/** For a lease that is to last until then, or for good: the earlier leases whose end deletes its objects sooner. */
export async function outlivedWarnings(
  { instance, registry }: WriteContext,
  { changeId }: Lease,
  lines: readonly Timeline[],
  until: string | undefined,
): Promise<string[]> {
  const warnings: string[] = [];
  for (const line of lines.filter(({ base }) => base === null)) {
    const [creator = changeId] = leasesOn(line);
    const terms = creator === changeId ? undefined : await leases.find(instance, creator);
    const exists = stateOf(await registry.kind(line.kind), line) !== null;
    if (terms && exists && (until === undefined || terms.expiresAt < until))
      warnings.push(
        `Change ${changeId} will be undone at ${terms.expiresAt}, when the lease of ${creator} ends. Extend or keep that one too.`,
      );
  }
  return warnings;
}

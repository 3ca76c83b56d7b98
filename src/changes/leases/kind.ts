import { z } from "zod";
import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { defineKind } from "../kind.js";
import { risk } from "../risk.js";
import { wholeLease } from "../undo/revisions.js";
import { isOpen, type Lease, lease, leases, updateLease } from "./store.js";

export async function openLease(instance: Instance, changeId: string): Promise<Lease | undefined> {
  const found = await leases.read(instance, changeId);
  return found && isOpen(found) ? wholeLease(instance, found) : undefined;
}

/** The leases that stand on one of its objects cannot outlast it. */
async function shortenLaterOnes(instance: Instance, { parts = [], expiresAt }: Lease): Promise<void> {
  for (const later of new Set(parts.flatMap(({ coveredBy = [] }) => coveredBy))) {
    await updateLease(instance, later, (current) =>
      current && current.expiresAt > expiresAt ? { ...current, expiresAt } : current,
    );
  }
}

/** A lease itself, so that moving its end is previewed, approved, journalled and undone like any write. Null is kept. */
export const leaseKind = defineKind({
  type: "api",
  name: "core.lease",
  ref: z.object({ changeId: z.string() }),
  state: lease,
  volatile: true,
  harmless: true,
  label: ({ changeId }) => `the lease of ${changeId}`,
  view: ({ expiresAt }) => ({ expiresAt }),
  read: async ({ changeId }, { instance }) => (await openLease(instance, changeId)) ?? null,
  async write({ ref: { changeId }, after }, { instance, registry }) {
    const stored = await updateLease(instance, changeId, (current) =>
      after
        ? { ...(current ?? after), expiresAt: after.expiresAt, reported: undefined, cutConnection: after.cutConnection }
        : undefined,
    );
    if (!stored) return { result: { kept: changeId } };
    await shortenLaterOnes(instance, stored);
    return { warnings: await registry.handToKeeper(instance, changeId) };
  },
  async assess({ ref: { changeId }, before, after }, { instance }) {
    if (!before || (after && after.expiresAt <= before.expiresAt)) return {};
    const warnings: string[] = [];
    for (const earlier of before.within ?? []) {
      const end = (await openLease(instance, earlier))?.expiresAt;
      if (end === undefined || (after && after.expiresAt <= end)) continue;
      const reason = `Change ${changeId} will be undone at ${end}, when the lease of ${earlier} ends.`;
      if (after) throw new Failure("conflict", reason, "Extend that lease first.");
      warnings.push(reason);
    }
    const what = after
      ? `It keeps a risky change in place until ${after.expiresAt}`
      : "It makes a risky change permanent";
    return { risks: before.risky ? [risk("prolongs_lease", `${what}: ${before.summary}.`)] : [], warnings };
  },
});

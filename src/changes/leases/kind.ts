import { z } from "zod";
import { Instance } from "../../instance/instance.js";
import { defineKind } from "../kind.js";
import { LEASE_KIND } from "../proposal.js";
import { risk } from "../risk.js";
import { type Lease, endOf, isOpen, lease, leases, recordOutcome, updateLease } from "./store.js";

export async function openLease(instance: Instance, changeId: string): Promise<Lease | undefined> {
  const found = await leases.read(instance, changeId);
  return found && isOpen(found) ? found : undefined;
}

/**
 * A lease itself, so that moving its end is previewed, approved, journalled and undone like any write. Null means that
 * it is kept. The plan that sets it also gives the draft the lease's timelines.
 */
export const leaseKind = defineKind({
  type: "api",
  name: LEASE_KIND,
  ref: z.object({ changeId: z.string() }),
  state: lease,
  volatile: true,
  harmless: true,
  label: ({ changeId }) => `the lease of ${changeId}`,
  view: ({ expiresAt }) => ({ expiresAt }),
  read: async ({ changeId }, { instance }) => (await openLease(instance, changeId)) ?? null,
  async write({ ref: { changeId }, before, after }, { instance, registry }) {
    if (!after) {
      if (before) await recordOutcome(instance, before, "kept");
      await updateLease(instance, changeId, () => undefined);
      return { result: { kept: changeId } };
    }
    const { expiresAt, byUptime, cutConnection } = after;
    await updateLease(instance, changeId, (current) => ({
      ...(current ?? after),
      expiresAt,
      byUptime,
      cutConnection,
      reported: undefined,
    }));
    return { warnings: await registry.handToKeeper(instance, changeId) };
  },
  assess({ before, after }) {
    if (!before?.risky || (after && endOf(after) <= endOf(before))) return {};
    const what = after
      ? `It keeps a risky change in place until ${after.expiresAt}`
      : "It makes a risky change permanent";
    return { risks: [risk("prolongs_lease", `${what}: ${before.summary}.`)] };
  },
});

import { bootTime } from "../../instance/boot.js";
import type { Instance } from "../../instance/instance.js";
import { nextTry } from "../recovery/retries.js";
import { scanLeases, type Lease, endOf, needsUpgrade } from "./store.js";

/** The leases that this process is ending now, by instance and id. */
export const beingEnded = new Set<string>();

/** The leases of earlier releases that this process has tried to upgrade, by instance and id. */
export const triedToUpgrade = new Set<string>();

export interface Scheduled {
  changeId: string;
  madeAt: string;
  end: number;
  /** When it next needs this process. */
  at: number;
}

/** Soonest first. Of the leases that have yet to end, only the first is given. */
export async function leaseSchedule(instance: Instance): Promise<Scheduled[]> {
  const { all, damaged } = scanLeases(instance);
  const bootedAt = bootTime();
  // One that is damaged, or of an earlier release, is made whole at once.
  const needsWork = (lease: Lease): boolean =>
    needsUpgrade(lease) && !triedToUpgrade.has(`${instance.dir} ${lease.changeId}`);
  const ends = [
    ...damaged.map((changeId) => ({ changeId, madeAt: "", end: 0 })),
    ...all.map((lease) => ({
      changeId: lease.changeId,
      madeAt: lease.madeAt,
      end: needsWork(lease) ? 0 : endOf(lease, bootedAt),
    })),
  ];
  const schedule: Scheduled[] = [];
  for (const lease of ends.toSorted((a, b) => a.end - b.end)) {
    if (lease.end > Date.now()) {
      schedule.push({ ...lease, at: lease.end });
      break;
    }
    const busy = beingEnded.has(`${instance.dir} ${lease.changeId}`);
    const at = busy ? Date.now() + 1000 : Math.max(lease.end, await nextTry(instance, lease.changeId));
    schedule.push({ ...lease, at });
  }
  return schedule.toSorted((a, b) => a.at - b.at);
}

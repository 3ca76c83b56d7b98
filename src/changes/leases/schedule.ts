import type { Instance } from "../../instance/instance.js";
import { nextTry } from "../recovery/retries.js";
import { scanLeases } from "./store.js";

/** The leases that this process is ending now, by instance and id. */
export const beingEnded = new Set<string>();

/** When each lease next needs this process, soonest first. Of those that have yet to end, only the first is given. */
export async function leaseSchedule(instance: Instance): Promise<{ changeId: string; madeAt: string; at: number }[]> {
  const { all, damaged } = scanLeases(instance);
  const unreadable = damaged.map((changeId) => ({ changeId, madeAt: "", expiresAt: new Date(0).toISOString() }));
  const schedule = [];
  for (const { changeId, madeAt, expiresAt } of [...unreadable, ...all]) {
    const end = Date.parse(expiresAt);
    if (end > Date.now()) {
      schedule.push({ changeId, madeAt, at: end });
      break;
    }
    const busy = beingEnded.has(`${instance.dir} ${changeId}`);
    schedule.push({
      changeId,
      madeAt,
      at: busy ? Date.now() + 1000 : Math.max(end, await nextTry(instance, changeId)),
    });
  }
  return schedule.toSorted((a, b) => a.at - b.at);
}

import { z } from "zod";
import { toFailure } from "../../errors.js";
import { type Pause, backOff, pause } from "../../instance/back-off.js";
import type { Instance } from "../../instance/instance.js";
import { recordNames, recordStore } from "../../instance/record-store.js";
import { logLine, scrubText } from "../../secrets/scrub.js";

// Any process may end a lease or settle a crash, but not every one can: each has its own credentials. A failure that
// cost nothing pauses only the process that met it. One that was slow or journalled pauses them all, or every new SSH
// connection would pay for it again.

const SLOW_MS = 2000;
const ownBackOff = backOff(1000, 30_000);
const sharedBackOff = backOff(1000, 5 * 60_000);
/** After a shared pause, the other processes go first. */
const GIVE_WAY_MS = 3000;

/** The changes that are overdue to be undone or settled, and why. */
export const failedAttempts = recordStore("setbacks", pause.extend({ changeId: z.string(), message: z.string() }));

/** The ids of the changes that are yet to be undone or settled. */
export async function unfinishedIds(instance: Instance): Promise<Set<string>> {
  return new Set([...(await recordNames(instance, "leases")), ...(await recordNames(instance, "in-flight"))]);
}

const own = new Map<string, Pause & { message: string }>();

const ownKey = (instance: Instance, changeId: string): string => `${changeId} ${instance.dir}`;

/** When this process may try again. */
export async function nextTry(instance: Instance, changeId: string): Promise<number> {
  const shared = await failedAttempts.find(instance, changeId);
  const ownTime = own.get(ownKey(instance, changeId))?.retryAt ?? 0;
  return Math.max(sharedBackOff.dueAt(shared?.retryAt), sharedBackOff.dueAt(ownTime - GIVE_WAY_MS) + GIVE_WAY_MS);
}

export async function mayTry(instance: Instance, changeId: string): Promise<boolean> {
  return Date.now() >= (await nextTry(instance, changeId));
}

export function pauseFor(instance: Instance, changeId: string, ms: number): void {
  own.set(ownKey(instance, changeId), { message: "", pauseMs: 0, retryAt: Date.now() + ms });
}

/** Whether `work` succeeded. If not, `mayTry` is false for a while, and `problem` is logged and kept with the cause. */
export async function tryNow(
  instance: Instance,
  changeId: string,
  problem: string,
  work: () => Promise<unknown>,
): Promise<boolean> {
  const started = Date.now();
  try {
    await work();
    return true;
  } catch (error) {
    const { message: cause, details } = toFailure(error);
    const message = scrubText(`${problem}: ${cause}`);
    const spentMs = Date.now() - started;
    const key = ownKey(instance, changeId);
    const earlier = own.get(key);
    if (earlier?.message !== message) logLine(message);

    const stored = (await failedAttempts.find(instance, changeId)) ?? { pauseMs: 0, retryAt: 0 };
    const wasCostly = spentMs >= SLOW_MS || details.changeId !== undefined;
    const shared = wasCostly ? sharedBackOff.after(Math.max(stored.pauseMs, 2 * spentMs)) : stored;
    const { pauseMs, retryAt } = ownBackOff.after(earlier?.pauseMs);
    own.set(key, { message, pauseMs, retryAt: Math.max(retryAt, shared.retryAt + GIVE_WAY_MS) });
    // The disk may be the very cause; this process has its own pause all the same.
    await failedAttempts.write(instance, changeId, { ...shared, changeId, message }).catch(() => undefined);
    return false;
  }
}

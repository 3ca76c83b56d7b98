import { z } from "zod";
import { toFailure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { recordNames, recordStore } from "../../instance/record-store.js";
import { logLine, scrubText } from "../../secrets/scrub.js";

// Any process may end a lease or settle a crash, but not every one can: each has its own credentials. A failure that
// cost nothing pauses only the process that met it. One that was slow or journalled pauses them all, or every new SSH
// connection would pay for it again.

const SLOW_MS = 2000;
const FIRST_PAUSE_MS = 1000;
const LONGEST_OWN_PAUSE_MS = 30_000;
const LONGEST_SHARED_PAUSE_MS = 5 * 60_000;
/** After a shared pause, the other processes go first. */
const GIVE_WAY_MS = 3000;

/** The changes that are overdue to be undone or settled, and why. */
export const setbacks = recordStore(
  "setbacks",
  z.object({ changeId: z.string(), message: z.string(), pauseMs: z.number(), retryAt: z.number() }),
);

/** Those that still hold: another process may have succeeded while one was noting its failure. */
export async function overdueChanges(instance: Instance): Promise<{ changeId: string; message: string }[]> {
  const open = new Set([...(await recordNames(instance, "leases")), ...(await recordNames(instance, "in-flight"))]);
  return (await setbacks.all(instance))
    .filter(({ changeId }) => open.has(changeId))
    .map(({ changeId, message }) => ({ changeId, message }));
}

const own = new Map<string, { message: string; pauseMs: number; retryAt: number }>();

const ownKey = (instance: Instance, changeId: string): string => `${changeId} ${instance.dir}`;
const longer = (pauseMs: number, most: number): number => Math.min(Math.max(2 * pauseMs, FIRST_PAUSE_MS), most);

/** When this process may try again. */
export async function nextTry(instance: Instance, changeId: string): Promise<number> {
  const shared = await setbacks.find(instance, changeId);
  const times = [own.get(ownKey(instance, changeId))?.retryAt ?? 0, shared?.retryAt ?? 0];
  // A time further off than any pause was set before the clock was turned back.
  return Math.max(0, ...times.filter((time) => time <= Date.now() + LONGEST_SHARED_PAUSE_MS + GIVE_WAY_MS));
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

    const shared = { pauseMs: 0, retryAt: 0, ...(await setbacks.find(instance, changeId)) };
    if (spentMs >= SLOW_MS || details.changeId !== undefined) {
      shared.pauseMs = longer(Math.max(shared.pauseMs, 2 * spentMs), LONGEST_SHARED_PAUSE_MS);
      shared.retryAt = Date.now() + shared.pauseMs;
    }
    const pauseMs = longer(earlier?.pauseMs ?? 0, LONGEST_OWN_PAUSE_MS);
    own.set(key, { message, pauseMs, retryAt: Math.max(Date.now() + pauseMs, shared.retryAt + GIVE_WAY_MS) });
    // The disk may be the very cause; this process has its own pause all the same.
    await setbacks.write(instance, changeId, { ...shared, changeId, message }).catch(() => undefined);
    return false;
  }
}

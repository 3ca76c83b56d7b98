import { z } from "zod";
import { sameData } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import { recordStore } from "../../instance/record-store.js";
import { referencedReceivers } from "../../notify/settings.js";
import type { Actor } from "../context.js";
import { type GuardMemory, guardMemory, guardOf, keepLastGuard } from "./guard.js";

const store = recordStore(
  "guard",
  guardMemory.extend({
    /** When this guard was first seen. */
    since: z.string().optional(),
    /** Some edit, now or earlier, ruled out a host name, target, feature or secret that had been allowed. */
    narrowed: z.boolean().optional(),
  }),
);
const LAST = "last";

/** By instance directory. It stands in for the stored one where that cannot be, or need not be, written. */
const seenHere = new Map<string, GuardMemory>();

const isSame = (a: GuardMemory, b: GuardMemory): boolean => a.missing === b.missing && sameData(a.guard, b.guard);

async function compare(instance: Instance): Promise<{ earlier?: GuardMemory; now: GuardMemory; isStored: boolean }> {
  const stored = await store.read(instance, LAST);
  const earlier = stored ?? seenHere.get(instance.dir);
  const written = instance.setting("guard") ?? undefined;
  const missing = written === undefined && earlier?.guard !== undefined;
  if (missing) keepLastGuard(instance, earlier.guard);
  const receivers = referencedReceivers(instance);
  const now: GuardMemory = missing ? { guard: earlier.guard, missing, receivers } : { guard: written, receivers };
  const isStored = stored !== undefined && isSame(stored, now) && sameData(stored.receivers ?? [], receivers);
  return { earlier, now, isStored };
}

/**
 * Compares the guard with the one that the instance had, journals a difference and remembers it. An instance that has
 * never had a guard stores nothing until it is `writing`. `editor` is given by a command that made the edit.
 */
export async function noteGuard(
  instance: Instance,
  { writing = false, editor }: { writing?: boolean; editor?: Actor } = {},
): Promise<void> {
  const first = await compare(instance);
  // An invalid guard throws here, and is never remembered.
  guardOf(instance);
  if (!first.earlier) seenHere.set(instance.dir, first.now);
  if (first.isStored || (first.now.guard === undefined && !writing)) return;
  const { withLock } = await import("../../instance/lock.js");
  await withLock(instance.path("state", "guard.lock"), async () => {
    const { earlier, now, isStored } = await compare(instance);
    // Another process may have noted this edit, or a later one.
    if (isStored || !(await instance.isCurrent())) return;
    const stored = await store.read(instance, LAST);
    let narrowed = stored?.narrowed;
    if (earlier && !isSame(earlier, now)) {
      await (await import("./guard-change.js")).recordGuardChange(instance, earlier, now, editor);
      narrowed ||= (await import("./loosening.js")).narrowsLists(earlier.guard, now.guard);
    }
    const seenAt = now.guard === undefined ? undefined : new Date().toISOString();
    const since = stored && isSame(stored, now) ? stored.since : seenAt;
    await store.write(instance, LAST, { ...now, since, narrowed });
    seenHere.set(instance.dir, now);
  });
}

/** Whether nobody has edited the guard since that time, and no earlier edit took anything out of its lists. */
export async function isGuardUnchangedSince(instance: Instance, time: string): Promise<boolean> {
  const { since = "", narrowed } = (await store.read(instance, LAST)) ?? {};
  return !narrowed && since <= time;
}

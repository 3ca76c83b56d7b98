import { repairInterruptedSaves } from "../../host/managed-file.js";
import { requireOriginal } from "../../instance/identity.js";
import type { Instance } from "../../instance/instance.js";
import { ifLocksFree, isAnyHeld, locksOf, withLocks } from "../locks.js";
// Recovery finishes changes that were interrupted. A change is stored under state/in-flight from before its first write
// until its outcome is journalled. If nobody holds its locks, its process has died or its outcome is unknown, and
// settle.ts reads its objects to find out what happened. Every writer first does that for the systems that it has
// locked, and the keeper does it for all others.
import type { ContextForChange, WriteContext } from "../write-context.js";
import { inFlight, nextLook, type UnfinishedChange, changesBeingWritten } from "./in-flight.js";
import { mayTry, failedAttempts, tryNow } from "./retries.js";
import { settle } from "./settle.js";

function trySettling(instance: Instance, changeId: string, work: () => Promise<unknown>): Promise<boolean> {
  return tryNow(instance, changeId, `The outcome of change ${changeId} cannot be settled yet`, work);
}

/** Those that may be tried now. One whose record cannot be read holds up no other. */
async function unfinishedChanges(instance: Instance): Promise<UnfinishedChange[]> {
  const { records, damaged } = inFlight.scan(instance);
  for (const { name } of damaged)
    if (await mayTry(instance, name)) await trySettling(instance, name, () => inFlight.read(instance, name));
  const found: UnfinishedChange[] = [];
  for (const change of records) if (await mayTry(instance, change.changeId)) found.push(change);
  // Interrupted changes come first, then those with an unknown outcome, newest first. In any other order an older
  // change could mistake the writes of a newer one for its own.
  return found.toSorted((a, b) => (b.lookAgain?.since ?? Number.MAX_VALUE) - (a.lookAgain?.since ?? Number.MAX_VALUE));
}

/** The caller holds the change's locks. */
async function settleLocked(context: WriteContext, changeId: string): Promise<void> {
  const { instance } = context;
  await trySettling(instance, changeId, async () => {
    await repairInterruptedSaves(instance);
    const change = await inFlight.read(instance, changeId);
    const interrupted = (await changesBeingWritten(instance)).flatMap((other) => locksOf(context.registry, other));
    if (change?.lookAgain && locksOf(context.registry, change).some((name) => interrupted.includes(name))) return;
    if (change) await settle({ ...context, signal: undefined, change }, change);
    await failedAttempts.remove(instance, changeId);
  });
}

/** Runs `work` as the only writer of some systems, once their unfinished changes are settled as far as they can be. */
export async function asWriter<T>(context: WriteContext, locks: readonly string[], work: () => Promise<T>): Promise<T> {
  const { instance } = context;
  return withLocks(instance, locks, async () => {
    await requireOriginal(instance);
    for (const change of await unfinishedChanges(instance)) {
      const needed = locksOf(context.registry, change);
      const others = needed.filter((name) => !locks.includes(name));
      // A change that only waits for a late write is skipped if it needs another system, which might be slow.
      if (others.length === needed.length || (change.lookAgain && others.length > 0)) continue;
      await ifLocksFree(instance, others, () => settleLocked(context, change.changeId));
    }
    return work();
  });
}

/** Settles the changes that no living process is writing. The process that holds a lock recovers what lies under it. */
export async function recover(context: WriteContext, forChange?: ContextForChange): Promise<void> {
  const { instance } = context;
  const due = (await unfinishedChanges(instance)).filter((change) => nextLook(change) <= Date.now());
  const free: { change: UnfinishedChange; own: WriteContext }[] = [];
  for (const change of due) {
    if (!(await isAnyHeld(instance, locksOf(context.registry, change))))
      free.push({ change, own: (await forChange?.(change.changeId)) ?? context });
  }
  await Promise.all(
    free.map(({ change, own }) =>
      withLocks(instance, locksOf(context.registry, change), () => settleLocked(own, change.changeId)),
    ),
  );
}

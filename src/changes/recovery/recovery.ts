import { repairInterruptedSaves } from "../../host/managed-file.js";
import { requireOriginal } from "../../instance/identity.js";
import type { Instance } from "../../instance/instance.js";
import type { Context, ContextForChange } from "../context.js";
import { ifLocksFree, isAnyHeld, locksOf, withLocks } from "../locks.js";
import { inFlight, nextLook, type UnfinishedChange } from "./in-flight.js";
import { mayTry, setbacks, tryNow } from "./retries.js";
import { settle } from "./settle.js";

function trySettling(instance: Instance, changeId: string, work: () => Promise<unknown>): Promise<boolean> {
  return tryNow(instance, changeId, `The outcome of change ${changeId} cannot be settled yet`, work);
}

/** Those that may be tried now. One whose record cannot be read holds up no other. */
async function unfinishedChanges(instance: Instance): Promise<UnfinishedChange[]> {
  const found: UnfinishedChange[] = [];
  for (const changeId of await inFlight.names(instance)) {
    if (!(await mayTry(instance, changeId))) continue;
    await trySettling(instance, changeId, async () => {
      const change = await inFlight.read(instance, changeId);
      if (change) found.push(change);
    });
  }
  // What a crash left comes first, then the latest doubt, so that none takes a later change's writes for its own.
  return found.toSorted((a, b) => (b.lookAgain?.since ?? Number.MAX_VALUE) - (a.lookAgain?.since ?? Number.MAX_VALUE));
}

async function hasInterruptedWrite(instance: Instance, locks: readonly string[]): Promise<boolean> {
  for (const changeId of await inFlight.names(instance)) {
    const change = await inFlight.find(instance, changeId);
    if (change && !change.lookAgain && locksOf(change).some((name) => locks.includes(name))) return true;
  }
  return false;
}

/** The caller holds the change's locks. */
async function settleLocked(context: Context, changeId: string): Promise<void> {
  const { instance } = context;
  await trySettling(instance, changeId, async () => {
    await repairInterruptedSaves(instance);
    const change = await inFlight.read(instance, changeId);
    if (change?.lookAgain && (await hasInterruptedWrite(instance, locksOf(change)))) return;
    if (change) await settle({ ...context, signal: undefined, change }, change);
    await setbacks.remove(instance, changeId);
  });
}

/** Runs `work` as the only writer of some systems, once their unfinished changes are settled as far as they can be. */
export async function asWriter<T>(context: Context, locks: readonly string[], work: () => Promise<T>): Promise<T> {
  const { instance } = context;
  return withLocks(instance, locks, async () => {
    await requireOriginal(instance);
    for (const change of await unfinishedChanges(instance)) {
      const needed = locksOf(change);
      const others = needed.filter((name) => !locks.includes(name));
      // One that is only being looked for must not bring a slow system into this write.
      if (others.length === needed.length || (change.lookAgain && others.length > 0)) continue;
      await ifLocksFree(instance, others, () => settleLocked(context, change.changeId));
    }
    return work();
  });
}

/** Settles the changes that no living process is writing. The process that holds a lock recovers what lies under it. */
export async function recover(context: Context, forChange?: ContextForChange): Promise<void> {
  const { instance } = context;
  const due = (await unfinishedChanges(instance)).filter((change) => nextLook(change) <= Date.now());
  const free: { change: UnfinishedChange; own: Context }[] = [];
  for (const change of due) {
    if (!(await isAnyHeld(instance, locksOf(change))))
      free.push({ change, own: (await forChange?.(change.changeId)) ?? context });
  }
  await Promise.all(
    free.map(({ change, own }) => withLocks(instance, locksOf(change), () => settleLocked(own, change.changeId))),
  );
}

import type { Instance } from "../instance/instance.js";
import { isHeld, tryWithLock, withLock } from "../instance/lock.js";

// Each system has a write lock of its own, so that one which hangs holds up no other.

/** The lock for a kind of object. Each tunnel provider is a system of its own here: `tunnel.<provider>-<noun>`. */
export function lockOf(kindName: string): string {
  return /^tunnel\.[a-z\d]+|^\w+/.exec(kindName)?.[0] ?? kindName;
}

export function locksOf({ steps, locks = [] }: { steps: readonly { kind: string }[]; locks?: string[] }): string[] {
  return [...new Set([...steps.map(({ kind }) => lockOf(kind)), ...locks])];
}

const pathOf = (instance: Instance, name: string): string => instance.path("state", "locks", `${name}.lock`);

/** Always taken in the same order, so that two writers never wait for each other. */
export function withLocks<T>(instance: Instance, names: readonly string[], work: () => Promise<T>): Promise<T> {
  const [first, ...rest] = [...new Set(names)].toSorted();
  return first === undefined ? work() : withLock(pathOf(instance, first), () => withLocks(instance, rest, work));
}

/** Runs `work` only if all of the locks are free now. */
export async function ifLocksFree(
  instance: Instance,
  [first, ...rest]: readonly string[],
  work: () => Promise<unknown>,
): Promise<void> {
  await (first === undefined ? work() : tryWithLock(pathOf(instance, first), () => ifLocksFree(instance, rest, work)));
}

export async function isAnyHeld(instance: Instance, names: readonly string[]): Promise<boolean> {
  for (const name of names) if (await isHeld(pathOf(instance, name))) return true;
  return false;
}

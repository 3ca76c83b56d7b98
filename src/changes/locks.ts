import type { Instance } from "../instance/instance.js";
import { isHeld, tryWithLock, withLock } from "../instance/lock.js";
import type { Registry } from "./context.js";

// Each system has a write lock of its own, so that one which hangs holds up no other.

/** The locks of a change: those of its steps' systems, and any others that it names. */
export function locksOf(
  registry: Registry,
  change: { steps: readonly { kind: string }[]; locks?: string[] },
): string[] {
  return [...new Set([...change.steps.map(({ kind }) => registry.lockOf(kind)), ...(change.locks ?? [])])];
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

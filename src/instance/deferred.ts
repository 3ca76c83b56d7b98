import { AsyncLocalStorage } from "node:async_hooks";
import { dirname } from "node:path";
import { errnoOf } from "../errors.js";
import { quickStamp } from "./files.js";
// Closing must not depend on the instance's disk. Inside `deferringRecords`, a record that a full or read-only disk
// refuses is kept in memory instead: this process reads it from there, and writes it when the disk takes it again.
// Everything else still fails on such a disk, so nothing is ever opened without its record.

const DISK_FAULTS = ["ENOSPC", "EDQUOT", "EROFS", "EACCES", "EPERM", "EIO", "EFBIG"];

interface Deferred {
  /** For a file: what it is to hold, or null if it is to be removed. */
  text?: string | null;
  /** For a file: how it was when the first write failed. */
  stamp?: string;
  write(): Promise<void>;
}

const closing = new AsyncLocalStorage<boolean>();
/** In the order in which they are to be written. A file is there under its path. */
const waiting = new Map<string | symbol, Deferred>();

let running = 0;

export async function deferringRecords<T>(work: () => Promise<T>): Promise<T> {
  running++;
  try {
    return await closing.run(true, work);
  } finally {
    // While it is enabled, every promise of the process is slower.
    if (--running === 0) closing.disable();
  }
}

/** Whether this error of the disk is to be put up with. */
export function mayIgnore(error: unknown): boolean {
  const causes = [error, error instanceof Error ? error.cause : undefined];
  return closing.getStore() === true && causes.some((cause) => DISK_FAULTS.includes(errnoOf(cause) ?? ""));
}

function defer(key: string | symbol, deferred: Deferred, error: unknown): void {
  if (!mayIgnore(error)) throw error;
  waiting.set(key, deferred);
}

/** Replaces or removes a file, now or later. */
export async function writeOrDefer(path: string, text: string | null, write: () => Promise<void>): Promise<void> {
  await write().then(
    () => waiting.delete(path),
    (error: unknown) => defer(path, { text, stamp: quickStamp(path), write }, error),
  );
}

/** Adds to a log, now or later, and never ahead of what waits already. */
export async function appendOrDefer(write: () => Promise<void>): Promise<void> {
  const mustWait = closing.getStore() && [...waiting.keys()].some((key) => typeof key === "symbol");
  if (mustWait) waiting.set(Symbol(), { write });
  else await write().catch((error: unknown) => defer(Symbol(), { write }, error));
}

/** What a file is to hold. Undefined when nothing waits for it, or another process has written it since. */
export function deferredText(path: string): string | null | undefined {
  const found = waiting.size > 0 ? waiting.get(path) : undefined;
  if (found && found.stamp !== quickStamp(path)) waiting.delete(path);
  return waiting.get(path)?.text;
}

export function deferredPathsIn(folder: string): string[] {
  return [...waiting.keys()].filter((key) => typeof key === "string").filter((path) => dirname(path) === folder);
}

export const hasDeferredRecords = (): boolean => waiting.size > 0;

let flushing: Promise<void> | undefined;

async function flush(): Promise<void> {
  for (const [key, deferred] of waiting) {
    const isOvertaken = typeof key === "string" && deferredText(key) === undefined;
    if (!isOvertaken) await deferred.write();
    if (waiting.get(key) === deferred) waiting.delete(key);
  }
}

/** Writes what waits. Throws while the disk still refuses it. */
export function writeDeferredRecords(): Promise<void> {
  return (flushing ??= flush().finally(() => (flushing = undefined)));
}

import { AsyncLocalStorage } from "node:async_hooks";
import { cached } from "../formats/maps.js";

// Planning writes nothing, so a plan of a thousand writes need not read the same file a thousand times. Each object is
// still read again under its lock before it is written, outside of this, and the next call starts afresh.

type Reads = { isOpen: boolean; byKey: Map<string, Promise<unknown>> };

const current = new AsyncLocalStorage<Reads>();
let running = 0;

/** Runs `plan`, during which each `readOnce` gives the answer that it gave first. Other calls are not affected. */
export async function withSameReads<T>(plan: () => Promise<T>): Promise<T> {
  const reads: Reads = { isOpen: true, byKey: new Map() };
  running++;
  try {
    return await current.run(reads, plan);
  } finally {
    // A timer that the plan has started may outlive it.
    reads.isOpen = false;
    // While it is enabled, every promise of the process is slower.
    if (--running === 0) current.disable();
  }
}

/** `key` names what is read, and starts with a word that no other caller uses. */
export function readOnce<T>(key: string, read: () => Promise<T>): Promise<T> {
  const reads = current.getStore();
  // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- a key has one reader, and so one type
  return reads?.isOpen ? (cached(reads.byKey, key, read) as Promise<T>) : read();
}

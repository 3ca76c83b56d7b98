import { messageOf } from "../../errors.js";
import { logLine } from "../../secrets/scrub.js";

let waiting: (() => void)[] = [];

function runWaiting(): void {
  const tasks = waiting;
  waiting = [];
  for (const task of tasks) {
    try {
      task();
    } catch (error) {
      // The writes for other requests must still go out.
      logLine(`A write failed: ${messageOf(error)}`);
    }
  }
}

/**
 * Runs a write once all sockets that are ready have been read. Waking a sleeping peer costs more than the write itself;
 * writes that go out back to back wake it once.
 */
export function atTurnEnd(write: () => void): void {
  if (waiting.push(write) === 1) setImmediate(runWaiting);
}

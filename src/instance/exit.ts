import { constants } from "node:os";

const tasks = new Set<() => Promise<void>>();
let running: Promise<unknown> = Promise.resolve();
let listening = false;

/** Runs each task once, and waits for those that an earlier call began. */
function runTasks(): Promise<unknown> {
  const due = [...tasks];
  tasks.clear();
  return (running = Promise.allSettled([running, ...due.map((task) => task())]));
}

/** Ends the process, after the tasks of `atExit`. Use it in place of `process.exit`. */
export async function exitProcess(code: number): Promise<never> {
  await runTasks();
  process.exit(code);
}

function listen(): void {
  process.on("beforeExit", () => void runTasks());
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    // First in line, so that it still sees the listeners that remove themselves. Those decide when the process ends.
    process.prependOnceListener(signal, () => {
      if (process.listenerCount(signal) === 0) void exitProcess(128 + constants.signals[signal]);
    });
  }
}

/**
 * Runs `task` before the process ends: by running out of work, by `exitProcess`, or by a signal that nothing else
 * handles. The task must limit its own time.
 */
export function atExit(task: () => Promise<void>): void {
  tasks.add(task);
  if (!listening) listen();
  listening = true;
}

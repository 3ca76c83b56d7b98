import { constants } from "node:os";
import { execa } from "execa";
import { errnoOf } from "../../errors.js";
import { endGroupWithThisProcess, POSIX } from "../../host/process-group.js";
import { logLine } from "../../secrets/scrub.js";

export const ENDING_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const PASSED_ON: NodeJS.Signals[] = POSIX ? [...ENDING_SIGNALS, "SIGQUIT", "SIGUSR2", "SIGWINCH", "SIGCONT"] : [];

/**
 * Runs a command on this terminal, and returns its exit status as a shell would. It gets a process group of its own, so
 * that each signal reaches it exactly once, and also reaches the server behind a launcher such as npm.
 */
export async function runInForeground(argv: readonly string[], env: Record<string, string>): Promise<number> {
  const [program = "", ...args] = argv;
  const child = execa(program, args, { env, stdio: "inherit", detached: POSIX, cleanup: false, reject: false });
  const { pid } = child;
  const signalGroup = (signal: NodeJS.Signals): void => {
    try {
      if (pid) process.kill(-pid, signal);
    } catch {
      // It has ended already.
    }
  };
  // The kernel drops a SIGTSTP to a group without a terminal of its own, so Ctrl-Z is done with SIGSTOP.
  const suspend = (): void => {
    signalGroup("SIGSTOP");
    process.kill(process.pid, "SIGSTOP");
  };
  const handlers = PASSED_ON.map((signal): [NodeJS.Signals, () => void] => [signal, () => signalGroup(signal)]);
  if (POSIX) handlers.push(["SIGTSTP", suspend]);
  for (const [signal, handler] of handlers) process.on(signal, handler);
  const endGroup = endGroupWithThisProcess(pid);

  const { exitCode, signal, cause } = await child;
  endGroup();
  for (const [name, handler] of handlers) process.off(name, handler);
  if (exitCode !== undefined) return exitCode;
  if (signal) return 128 + (constants.signals[signal] ?? 0);
  const missing = errnoOf(cause) === "ENOENT";
  logLine(`${program} could not be started: ${missing ? "there is no such program" : "it is not executable"}.`);
  return missing ? 127 : 126;
}

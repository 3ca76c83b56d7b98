import { basename } from "node:path";
import { type Liveness, notLive } from "../../changes/kind.js";
import { Failure } from "../../errors.js";
import { namesFile, type Process, processesOf, savedSinceStart } from "../../host/processes.js";

/** The program is known not to run, or not to be connected, so it serves nothing. */
export function stopped(reason: string): Liveness {
  return { ...notLive(reason), stopped: true };
}

/** There is no way to ask the program. */
export function unverified(reason: string): Liveness {
  return { live: false, unverified: true, warnings: [`This is stored, but not verified. ${reason}`] };
}

/** Nothing listens there. A time-out or an error reply does not show that a program has stopped. */
export function isRefused(error: unknown): boolean {
  return error instanceof Failure && ["ECONNREFUSED", "ENOENT"].includes(String(error.details.errno));
}

/** What `check` finds, or `stopped` when the program's API is not there. */
export function unlessStopped(check: Promise<Liveness>, reason: string): Promise<Liveness> {
  return check.catch((error: unknown) => {
    if (isRefused(error)) return stopped(reason);
    throw error;
  });
}

/** A program that reads a file once, at its start. */
export interface FileReader {
  program: string;
  path: string;
  /** Whether a process of that program serves routes, and does not merely check a file. */
  serves?: (process: Process) => boolean;
}

/** Its processes on this machine that may read the file: those that name it with --config, or name none. */
export async function readersOf({ program, path, serves }: FileReader): Promise<Process[] | undefined> {
  const all = await processesOf([program]);
  const found: Process[] = [];
  for (const process of all ?? []) {
    const index = process.args.findIndex((argument) => /^--?config(=|$)/.test(argument));
    const named = index === -1 ? undefined : (/=(.*)/s.exec(process.args[index] ?? "")?.[1] ?? process.args[index + 1]);
    if (serves?.(process) !== false && (named === undefined || (await namesFile(process, named, path))))
      found.push(process);
  }
  return all && found;
}

/**
 * For a program that cannot be asked, for the reason `why`: what its processes tell. One that was started before the
 * file was saved still serves the earlier routes.
 */
export async function judgeByProcess(reader: FileReader, why: string, restart: string): Promise<Liveness> {
  const readers = await readersOf(reader);
  if (readers?.length === 0) return { ...unverified(why), stopped: true };
  for (const process of readers ?? []) {
    if (await savedSinceStart(process, [reader.path])) {
      return notLive(
        `${basename(reader.program)} (process ${process.pid}) was started before the file was saved. ${restart}`,
      );
    }
  }
  return unverified(why);
}

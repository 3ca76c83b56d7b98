import { readdir, readFile, readlink, stat } from "node:fs/promises";
import { uptime } from "node:os";
import { basename, resolve } from "node:path";

export interface Process {
  pid: string;
  parent: string;
  args: string[];
  /** Undefined for another user's process. */
  cwd?: string;
  startedAt: number;
}

const TICKS_A_SECOND = 100;
/** The start of a process is known only to a tick or two. */
const TOLERANCE_MS = 50;
const orNothing = (): undefined => undefined;

async function processNamed(pid: string, names: readonly string[]): Promise<Process | undefined> {
  const [, name = "", rest = ""] = /^\d+ \((.*)\) (.*)/s.exec(await readFile(`/proc/${pid}/stat`, "utf8")) ?? [];
  if (!names.includes(name)) return undefined;
  const args = (await readFile(`/proc/${pid}/cmdline`, "utf8")).split("\0");
  const startedAt = Date.now() - 1000 * (uptime() - Number(rest.split(" ")[19]) / TICKS_A_SECOND);
  const parent = rest.split(" ")[1] ?? "";
  // A process that has ended has no arguments.
  return args[0]
    ? { pid, parent, args, cwd: await readlink(`/proc/${pid}/cwd`).catch(orNothing), startedAt }
    : undefined;
}

/**
 * The running processes of these programs. Undefined where the system does not show them in /proc.
 * A test limits them to the ids that are named in the folder NETWRIGHT_PROCESS_LIST.
 */
export async function processesOf(programs: readonly string[]): Promise<Process[] | undefined> {
  const entries = await readdir(process.env.NETWRIGHT_PROCESS_LIST || "/proc").catch(orNothing);
  const pids = entries?.filter((name) => /^\d+$/.test(name));
  if (!pids?.length) return undefined;
  // The kernel keeps the first 15 characters of a program's name.
  const names = programs.map((program) => basename(program).slice(0, 15));
  const found: (Process | undefined)[] = [];
  for (const pid of pids) found.push(await processNamed(pid, names).catch(orNothing));
  return found.filter((each) => each !== undefined);
}

/** Whether `argument`, a path as the process was given it, leads to our file at `path`. */
export async function namesFile({ pid, cwd }: Process, argument: string, path: string): Promise<boolean> {
  // Another user's process does not show its folders, so the name of the file has to do.
  if (cwd === undefined) return basename(argument) === basename(path);
  const theirPath = resolve(cwd, argument);
  // Through its own root, since a container has the file under another path.
  const [theirs, ours] = await Promise.all(
    [`/proc/${pid}/root${theirPath}`, path].map((at) => stat(at).catch(orNothing)),
  );
  return theirPath === path || (theirs !== undefined && theirs.ino === ours?.ino && theirs.dev === ours.dev);
}

/** Whether one of the files was saved after the process started. */
export async function savedSinceStart({ startedAt }: Process, paths: readonly string[]): Promise<boolean> {
  const files = await Promise.all(paths.map((path) => stat(path).catch(orNothing)));
  return files.some((file) => file !== undefined && file.mtimeMs > startedAt + TOLERANCE_MS);
}

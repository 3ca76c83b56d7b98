import { readdir, readFile, readlink, stat } from "node:fs/promises";
import { basename, resolve } from "node:path";
import type { FrpSettings } from "../settings.js";

const orNothing = (): undefined => undefined;

async function readsFile(pid: string, config: string): Promise<boolean> {
  const args = (await readFile(`/proc/${pid}/cmdline`, "utf8")).split("\0");
  // A process that has ended has no arguments, and "frpc verify" serves nothing.
  if (!args[0] || args.includes("verify")) return false;
  const flag = args.findIndex((arg) => arg === "-c" || arg === "--config");
  const named = flag === -1 ? /^(?:-c=?|--config=)(.+)/m.exec(args.join("\n"))?.[1] : args[flag + 1];
  const cwd = await readlink(`/proc/${pid}/cwd`).catch(orNothing);
  // Another user's process does not show its folders, so the name of the file has to do.
  if (cwd === undefined) return named !== undefined && basename(named) === basename(config);
  const path = resolve(cwd, named ?? "frpc.ini");
  // Through its own root, since a container has the file under another path.
  const [theirs, ours] = await Promise.all([stat(`/proc/${pid}/root${path}`).catch(orNothing), stat(config)]);
  return path === config || (theirs?.ino === ours.ino && theirs.dev === ours.dev);
}

/** The id of a process of frp that runs this file, where the system shows its processes in /proc. */
export async function findProcess({ program, binary, config }: FrpSettings): Promise<string | undefined> {
  // The kernel keeps the first 15 characters of a program's name.
  const names = [program, basename(binary ?? program).slice(0, 15)];
  for (const pid of ((await readdir("/proc").catch(orNothing)) ?? []).filter((name) => /^\d+$/.test(name))) {
    const name = await readFile(`/proc/${pid}/comm`, "utf8").catch(orNothing);
    if (name && names.includes(name.trim()) && (await readsFile(pid, config).catch(orNothing))) return pid;
  }
  return undefined;
}

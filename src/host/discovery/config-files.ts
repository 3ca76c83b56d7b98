import { stat } from "node:fs/promises";
import { type Discovery, orNothing, realPathOf, type Start, textOf } from "./machine.js";

/** A program's file, with whatever starts it. */
export interface ConfigFile {
  path: string;
  /** Undefined when it cannot be read here. */
  text?: string;
  starts: Start[];
  /** The first unit that starts it. */
  unit?: Start;
  /** Why it cannot be adopted as it is. */
  obstacle?: string;
}

async function isSameFile(a: string, b: string): Promise<boolean | undefined> {
  const [first, second] = await Promise.all([a, b].map((path) => stat(path).catch(orNothing)));
  return first && first.ino === second?.ino && first.dev === second.dev;
}

/** Whether a process has a file that is not the one at the same path here, as in a container. */
async function isElsewhere({ pid }: Start, path: string): Promise<boolean> {
  return pid !== undefined && (await isSameFile(`/proc/${pid}/root${path}`, path)) === false;
}

/** One entry for each file that a start names or that lies in a usual place. Those in use come first. */
export async function configFiles(
  named: readonly { start: Start; file: string }[],
  usual: readonly string[],
): Promise<ConfigFile[]> {
  const files = new Map<string, ConfigFile>();
  const fileAt = async (path: string): Promise<ConfigFile> => {
    const key = await realPathOf(path);
    const file = files.get(key) ?? { path, text: await textOf(path), starts: [] };
    files.set(key, file);
    return file;
  };
  for (const { start, file: given } of named) {
    const path = start.locate(given);
    if (path === undefined || (await isElsewhere(start, path))) {
      const why = path === undefined ? "belongs to another user" : "runs in a container";
      const obstacle = `It ${why}, so where its file lies is not known. Name that file as "config" in netwright.yaml.`;
      files.set(start.source, { path: given, starts: [start], obstacle });
      continue;
    }
    // A package's unit may name a file that no one has made.
    if (start.pid === undefined && !(await stat(path).catch(orNothing))) continue;
    const file = await fileAt(path);
    file.starts.push(start);
    if (start.restart) file.unit ??= start;
  }
  for (const path of usual) await fileAt(path);
  for (const file of files.values()) {
    if (file.text === undefined) file.obstacle ??= "This user cannot read it as text. Run netwright as a user who can.";
  }
  return [...files.values()];
}

export function fileDiscovery(
  program: string,
  { path, starts, unit, obstacle }: ConfigFile,
  section: string[],
  settings: Record<string, unknown>,
): Discovery {
  return {
    program,
    where: path,
    sources: starts.map(({ source }) => source),
    exposes: true,
    section: { path: section, settings: { ...settings, restart: unit?.restart } },
    obstacle,
  };
}

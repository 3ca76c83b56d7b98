import { lchownSync, lstatSync, mkdirSync, realpathSync, statSync, existsSync } from "node:fs";
import { dirname, resolve, sep } from "node:path";
import { errnoOf } from "../errors.js";

// `sudo netwright …` on a service user's instance must not leave files that the service user cannot open. It stays
// root, because it may have been run for a file, a port or a restart that only root may have.

const instanceDirs = new Set<string>();

/** From now on, what this process makes in that instance gets the owner of the folder that it is made in. */
export function keepOwnerOf(dir: string): void {
  if (process.geteuid?.() !== 0) return;
  instanceDirs.add(resolve(dir));
}

function isInInstance(path: string): boolean {
  const folder = realpathSync(dirname(path)) + sep;
  return [...instanceDirs].some((dir) => {
    const exists = statSync(dir, { throwIfNoEntry: false });
    return exists && folder.startsWith(realpathSync(dir) + sep);
  });
}

/** Call it for each file, socket or link that was just made without `writeAtomic`. It does nothing unless run as root. */
export function keepOwner(path: string): void {
  if (instanceDirs.size === 0) return;
  try {
    const { uid, gid } = statSync(dirname(path));
    if (uid === 0 || !isInInstance(path)) return;
    const own = lstatSync(path);
    // A second name may be that of a file elsewhere.
    if (own.uid === 0 && (own.isDirectory() || own.nlink === 1)) lchownSync(path, uid, gid);
  } catch (error) {
    // It is gone already, or this file system has no owners to give.
    if (!["ENOENT", "EPERM", "EINVAL", "ENOTSUP"].includes(errnoOf(error) ?? "")) throw error;
  }
}

function makeAll(path: string): string | undefined {
  try {
    return mkdirSync(path, { recursive: true, mode: 0o700 });
  } catch (error) {
    // On a read-only or full disk, Node's recursive form reports ENOENT. The plain form gives the real cause.
    let missing = path;
    while (!existsSync(dirname(missing))) missing = dirname(missing);
    if (errnoOf(error) === "ENOENT") mkdirSync(missing, 0o700);
    throw error;
  }
}

/** Makes a folder and those above it, for their owner alone. */
export function makeFolder(path: string): void {
  const first = makeAll(path);
  if (first === undefined || instanceDirs.size === 0) return;
  const made: string[] = [];
  for (let each = resolve(path); each.length >= resolve(first).length; each = dirname(each)) made.unshift(each);
  for (const folder of made) keepOwner(folder);
}

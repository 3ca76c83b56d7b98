import { randomUUID } from "node:crypto";
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { Failure } from "../errors.js";
import { sameData } from "../formats/data.js";
import { digestOf } from "../formats/digest.js";
import { shellWord } from "../formats/shell-word.js";
import { readOrEmpty } from "./files.js";
import type { Instance } from "./instance.js";
import { recordStore } from "./record-store.js";

// A copy of an instance names the same files and APIs as the original, and has its old leases and interrupted changes.
// If it acted on them, opening a backup would delete live routes.

const home = z.object({ dir: z.string(), inode: z.string(), machine: z.string().optional() });
const identities = recordStore(
  "identity",
  z.object({
    id: z.string(),
    home,
    /** It was seen beside its original, so it did not get here by a move, even if the original is gone now. */
    isCopy: z.literal(true).optional(),
  }),
);

async function homeOf({ dir }: Instance): Promise<z.output<typeof home>> {
  const { ino, birthtimeNs } = await stat(dir, { bigint: true });
  const machine = (await readOrEmpty("/etc/machine-id")).trim();
  return { dir, inode: `${ino}:${birthtimeNs}`, ...(machine ? { machine: digestOf(machine, 16) } : {}) };
}

async function isOriginalAt(dir: string, id: string): Promise<boolean> {
  try {
    return (await readFile(join(dir, "state", "identity", "self.json"), "utf8")).includes(id);
  } catch (error) {
    // A folder that this user cannot read may well hold it.
    return !(error instanceof Error && "code" in error && ["ENOENT", "ENOTDIR"].includes(String(error.code)));
  }
}

/** Where the original is, if this instance is a copy. One that was moved, or restored to its own place, is not. */
export async function originalOf(instance: Instance): Promise<string | undefined> {
  // Without its record an instance counts as the original, so that a damaged file keeps no lease open.
  const known = await identities.find(instance, "self");
  if (!known) return undefined;
  const [was, is] = [known.home, await homeOf(instance)];
  if (sameData(was, is)) return undefined;
  if (was.inode !== is.inode) {
    if (was.machine && is.machine && was.machine !== is.machine) return `${was.dir} on another machine`;
    if (was.dir !== is.dir && (known.isCopy || (await isOriginalAt(was.dir, known.id)))) {
      if (!known.isCopy) await identities.write(instance, "self", { ...known, isCopy: true }).catch(() => undefined);
      return was.dir;
    }
  }
  // If this cannot be written, the same answer is worked out next time.
  await identities.write(instance, "self", { id: known.id, home: is }).catch(() => undefined);
  return undefined;
}

/** Makes this folder an instance in its own right. */
export async function adopt(instance: Instance): Promise<void> {
  await identities.write(instance, "self", { id: randomUUID(), home: await homeOf(instance) });
}

export function copyRefusal(instance: Instance, original: string): Failure {
  return new Failure(
    "denied",
    `This instance is a copy of ${original}, so it makes no change and ends no lease.`,
    `If it is to take over, the owner can run "netwright --instance ${shellWord(instance.dir)} adopt".`,
  );
}

/** Call it before anything is written. The first call marks the folder, so that a later copy of it is recognised. */
export async function requireOriginal(instance: Instance): Promise<void> {
  if (!(await identities.find(instance, "self"))) return adopt(instance);
  const original = await originalOf(instance);
  if (original !== undefined) throw copyRefusal(instance, original);
}

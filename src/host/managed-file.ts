import { access, constants, type FileHandle, open, readFile, stat } from "node:fs/promises";
import { basename } from "node:path";
import { z } from "zod";
import { errnoOf, Failure, messageOf, toFailure } from "../errors.js";
import { digestOf } from "../formats/digest.js";
import { type DecodedText, encodeText } from "../formats/text.js";
import { unlessMissing, writeAtomic } from "../instance/files.js";
import { originalOf } from "../instance/identity.js";
import type { Instance } from "../instance/instance.js";
import { withLock } from "../instance/lock.js";
import { recordStore } from "../instance/record-store.js";
import { logLine } from "../secrets/scrub.js";
import {
  besideOtherWriters,
  filledUp,
  isHalfWritten,
  type Overwrite,
  overwrite,
  WrittenMeanwhile,
} from "./overwrite.js";

// A file that another program reads is overwritten in place. A container that mounts the single file follows its inode,
// and would go on reading the old content after a rename. Both contents are kept under state/ until the save is done.

/** A file that netwright edits for another program, as it was read. */
export interface ManagedFile extends DecodedText {
  path: string;
}

export interface FileEdit {
  file: ManagedFile;
  text: string;
}

const saves = recordStore(
  "saves",
  z.object({ path: z.string(), before: z.string(), after: z.string(), filler: z.string() }),
);

/** Where a file's earlier content is left when an interrupted save cannot be repaired. */
export const RESCUE_FOLDER = "state/rescued";

const saveName = (path: string): string => digestOf(path, 32);

function withFileLock<T>(instance: Instance, name: string, work: () => Promise<T>): Promise<T> {
  return withLock(instance.path("state", "locks", `file-${name}.lock`), work);
}

function cannotWrite(path: string, error: unknown): Failure {
  const reasons: Record<string, [string, string]> = {
    EROFS: ["it is on a read-only file system or mount", "Mount it writable; in Docker, leave out :ro."],
    EACCES: ["this user lacks permission", "Give the user that runs netwright permission to write it."],
    EPERM: ["the system does not permit it", "Check its owner, and whether it is marked immutable."],
  };
  const [reason, hint] = reasons[errnoOf(error) ?? ""] ?? [messageOf(error), toFailure(error).hint];
  return new Failure("unavailable", `${path} cannot be written: ${reason}.`, hint);
}

/** Why a save would fail. A file that does not exist is reported by whoever reads it. */
export function whyUnwritable(path: string): Promise<Failure | undefined> {
  return unlessMissing(access(path, constants.W_OK)).then(
    () => undefined,
    (error: unknown) => cannotWrite(path, error),
  );
}

async function withHandle(
  path: string,
  work: (handle: FileHandle) => Promise<void>,
  flags: string | number = "r+",
): Promise<void> {
  const handle = await open(path, flags).catch((error: unknown) => Promise.reject(cannotWrite(path, error)));
  await work(handle).finally(() => handle.close());
}

async function rescue(instance: Instance, path: string, { before }: Overwrite): Promise<string> {
  const copy = instance.path(RESCUE_FOLDER, `${basename(path)}.${Date.now()}`);
  await writeAtomic(copy, before);
  return copy;
}

/** The caller holds the file's lock, so a save that is still on record was interrupted. */
async function repair(instance: Instance, name: string): Promise<void> {
  const save = await saves.read(instance, name);
  if (!save) return;
  const { path } = save;
  const bytes = (text: string): Buffer => Buffer.from(text, "base64");
  const change = { before: bytes(save.before), after: bytes(save.after), filler: bytes(save.filler) };
  const found = await unlessMissing(readFile(path));
  if (!found?.equals(change.before) && !found?.equals(change.after)) {
    if (found && isHalfWritten(found, change)) {
      await withHandle(path, (handle) => overwrite(handle, { ...change, before: found, after: change.before }));
    } else {
      const copy = await rescue(instance, path, change);
      logLine(`Saving ${path} was interrupted, and someone has edited it since. Its earlier content is in ${copy}.`);
    }
  }
  await saves.remove(instance, name);
}

/** Puts back the earlier content of each file that a killed process left half written. Returns what went wrong. */
export async function repairInterruptedSaves(instance: Instance): Promise<Failure[]> {
  const failures: Failure[] = [];
  const names = await saves.names(instance);
  if (names.length === 0 || (await originalOf(instance)) !== undefined) return failures;
  for (const name of names) {
    await withFileLock(instance, name, () => repair(instance, name)).catch((error: unknown) => {
      failures.push(toFailure(error));
    });
  }
  return failures;
}

function savedBySomeoneElse(path: string, hint = "Check it, and try again."): Failure {
  return new Failure("conflict", `${basename(path)} was saved by someone else during this change.`, hint);
}

const startsWith = (bytes: Buffer, start: Buffer): boolean => bytes.subarray(0, start.length).equals(start);

/** After someone else has written during a save: takes our part back, and leaves theirs. Returns the conflict. */
async function yieldFile(instance: Instance, handle: FileHandle, path: string, change: Overwrite): Promise<Failure> {
  const found = (await unlessMissing(readFile(path))) ?? Buffer.alloc(0);
  const [before, after] = filledUp(change);
  if (startsWith(found, change.before)) return savedBySomeoneElse(path);
  if (startsWith(found, after)) {
    await overwrite(handle, { ...change, before: after, after: before });
    return savedBySomeoneElse(path);
  }
  const copy = await rescue(instance, path, change);
  return savedBySomeoneElse(
    path,
    `Check it, since it may hold parts of both saves. Its earlier content is in ${copy}.`,
  );
}

async function replace(instance: Instance, name: string, path: string, change: Overwrite): Promise<void> {
  await withHandle(path, async (handle) => {
    const text = (bytes: Buffer): string => bytes.toString("base64");
    const { before, after, filler } = change;
    await saves.write(instance, name, { path, before: text(before), after: text(after), filler: text(filler) });
    // Compared last, so that as little time as possible passes before the write.
    const [opened, named, found] = await Promise.all([handle.stat(), unlessMissing(stat(path)), handle.readFile()]);
    if (opened.ino !== named?.ino || !found.equals(before)) {
      await saves.remove(instance, name);
      throw savedBySomeoneElse(path);
    }
    try {
      const save = (appender: FileHandle): Promise<void> =>
        overwrite(besideOtherWriters(handle, appender, before.length), change);
      await withHandle(path, save, constants.O_WRONLY | constants.O_APPEND);
      if (!startsWith((await unlessMissing(readFile(path))) ?? Buffer.alloc(0), after)) throw new WrittenMeanwhile();
    } catch (error) {
      if (error instanceof WrittenMeanwhile) {
        const conflict = await yieldFile(instance, handle, path, change);
        await saves.remove(instance, name);
        throw conflict;
      }
      // If this fails too, the copy stays, and the next start or save repairs the file.
      await repair(instance, name).catch(() => undefined);
      throw cannotWrite(path, error);
    }
    await saves.remove(instance, name);
  });
}

async function saveOne(instance: Instance, { file, text }: FileEdit, create: boolean): Promise<void> {
  const { path, encoding } = file;
  const name = saveName(path);
  const after = encodeText(text, encoding);
  await withFileLock(instance, name, async () => {
    await repair(instance, name);
    if (await unlessMissing(stat(path))) {
      const filler = encodeText("\n", { ...encoding, bom: false });
      await replace(instance, name, path, { before: encodeText(file.text, encoding), after, filler });
    } else if (create) await writeAtomic(path, after);
    else throw savedBySomeoneElse(path);
  });
}

/**
 * Saves all of the edits or none. A file that is no longer as it was read is a `conflict`, and so is a missing one
 * without `create`. `revert` puts the earlier bytes back, by the same rule.
 */
export async function saveEdits(
  instance: Instance,
  edits: readonly FileEdit[],
  { create = false } = {},
): Promise<{ revert: () => Promise<void> }> {
  const saved: FileEdit[] = [];
  const revert = async (): Promise<void> => {
    for (const { file, text } of saved.toReversed()) {
      await saveOne(instance, { file: { ...file, text }, text: file.text }, false);
    }
  };
  try {
    for (const edit of edits) {
      await saveOne(instance, edit, create);
      saved.push(edit);
    }
  } catch (error) {
    await revert();
    throw error;
  }
  return { revert };
}

import { open, readdir } from "node:fs/promises";
import { errnoOf, Failure, messageOf, toFailure } from "../../errors.js";
import { unlessMissing } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";

export const CURRENT_FILE = "audit.jsonl";
export const ARCHIVE_FOLDER = "audit-archive";

export interface Archive {
  /** From `state/`. */
  name: string;
  path: string;
  /** The number of its last record. */
  last: number;
}

export function journalPath(instance: Instance): string {
  return instance.path("state", CURRENT_FILE);
}

export function archiveName(first: number, last: number): string {
  const padded = (seq: number): string => String(seq).padStart(8, "0");
  return `${ARCHIVE_FOLDER}/audit-${padded(first)}-${padded(last)}.jsonl`;
}

/** Oldest first. */
export async function archivesOf(instance: Instance): Promise<Archive[]> {
  const files = (await unlessMissing(readdir(instance.path("state", ARCHIVE_FOLDER)))) ?? [];
  return files
    .flatMap((file) => {
      const last = /^audit-\d+-(\d+)\.jsonl$/.exec(file)?.[1];
      const name = `${ARCHIVE_FOLDER}/${file}`;
      return last === undefined ? [] : { name, path: instance.path("state", name), last: Number(last) };
    })
    .toSorted((a, b) => a.last - b.last);
}

const REASONS: Record<string, string> = {
  EISDIR: "it is a folder",
  ENOTDIR: "a part of its path is not a folder",
  EEXIST: "a part of its path is not a folder",
  EACCES: "this user lacks permission",
  EPERM: "this user lacks permission",
  EROFS: "the file system is read-only",
  ENOSPC: "there is no space left on the disk",
  EDQUOT: "the disk quota is used up",
};

/** Node's own error for a file that is open does not name it. */
export function journalFailure(path: string, verb: "read" | "written", error: unknown): unknown {
  const errno = error instanceof Failure ? undefined : errnoOf(error);
  if (errno === undefined) return error;
  const message = `The journal ${path} cannot be ${verb}: ${REASONS[errno] ?? messageOf(error)}.`;
  const hint = toFailure(error).hint ?? "Correct that, then try again: no change is made without its record.";
  // Recovery tells a fault of the disk from one of a system by `syscall`.
  return Object.assign(new Failure("unavailable", message, hint), { syscall: verb, cause: error });
}

/** The lines of a journal file from first to last. A final line without its newline was torn, and is left out. */
export async function* linesForward(path: string): AsyncGenerator<string> {
  let handle;
  try {
    handle = await unlessMissing(open(path));
    if (!handle) return;
    const block = Buffer.alloc(64 * 1024);
    let rest = Buffer.alloc(0);
    for (let read = await handle.read(block); read.bytesRead > 0; read = await handle.read(block)) {
      rest = Buffer.concat([rest, block.subarray(0, read.bytesRead)]);
      for (let end = rest.indexOf("\n"); end !== -1; end = rest.indexOf("\n")) {
        yield rest.toString("utf8", 0, end).replace(/\r$/, "");
        rest = rest.subarray(end + 1);
      }
    }
  } catch (error) {
    throw journalFailure(path, "read", error);
  } finally {
    await handle?.close();
  }
}

import { type Stats, statSync } from "node:fs";
import * as fs from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { errnoOf, Failure, type ErrorCode } from "../errors.js";
import { randomHex } from "../formats/digest.js";
import { type DecodedText, decodeText, encodeText, type TextEncoding, UTF8 } from "../formats/text.js";
import { LIMITS } from "../limits.js";
import { keepOwner, makeFolder } from "./owner.js";
import { renamePatiently } from "./rename.js";

/** The result of a file operation, or undefined when the file does not exist. */
export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (errnoOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

/** For a file of the system that may be missing or closed to this user. */
export const readOrEmpty = (path: string): Promise<string> => fs.readFile(path, "utf8").catch(() => "");

/** A file that is being overwritten in place can be read half old and half new, so two reads must agree. */
async function readSettled(path: string): Promise<Buffer> {
  let bytes = await fs.readFile(path);
  for (let tries = 0; tries < 5 && Math.abs(Date.now() - (await fs.stat(path)).mtimeMs) < 100; tries++) {
    const again = await fs.readFile(path);
    if (again.equals(bytes)) break;
    bytes = again;
  }
  return bytes;
}

/** Reads a file that a person may have saved; undefined when it does not exist. */
export async function readText(path: string, decode = decodeText): Promise<DecodedText | undefined> {
  const stats = await unlessMissing(fs.stat(path));
  if (!stats) return undefined;
  if (!stats.isFile()) throw new Failure("invalid_input", `${path} is not a regular file.`);
  if (stats.size > LIMITS.fileBytes) {
    throw new Failure("too_large", `${path} has ${stats.size} bytes; the limit is ${LIMITS.fileBytes}.`);
  }
  return decode(await readSettled(path), basename(path));
}

/** The text of a file that a setting names, such as a certificate. For one that a person names, pass "not_found". */
export async function requireText(path: string, code: ErrorCode = "not_configured"): Promise<string> {
  const file = await readText(path);
  if (!file) throw new Failure(code, `${path} does not exist.`);
  return file.text;
}

/** Text that differs whenever the file has been changed, replaced or removed. */
export async function fileStamp(path: string): Promise<string> {
  const stats = await unlessMissing(fs.stat(path, { bigint: true }));
  return stats ? `${stats.ino}:${stats.size}:${stats.mtimeNs}:${stats.ctimeNs}` : "missing";
}

/** Like `fileStamp`, but synchronous, and empty for a file that does not exist. */
export function quickStamp(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats ? `${stats.ino}:${stats.ctimeMs}` : "";
}

async function followLinks(path: string): Promise<string> {
  const real = await unlessMissing(fs.realpath(path));
  if (real) return real;
  const dangling = await unlessMissing(fs.readlink(path));
  return dangling ? followLinks(resolve(dirname(path), dangling)) : path;
}

async function copyOwnership(handle: fs.FileHandle, original: Stats, path: string): Promise<void> {
  const own = await handle.stat();
  if (own.uid !== original.uid || own.gid !== original.gid) {
    await handle.chown(original.uid, original.gid).catch(() => {
      throw new Failure(
        "unavailable",
        `${path} belongs to user ${original.uid} and group ${original.gid}, which this user cannot keep when replacing it.`,
        "Run netwright as the file's owner, or give the file to netwright's user.",
      );
    });
  }
  await handle.chmod(original.mode & 0o7777);
}

export async function syncDirectory(path: string): Promise<void> {
  // Windows cannot open a directory.
  if (process.platform === "win32") return;
  const handle = await fs.open(path, "r");
  await handle.sync().finally(() => handle.close());
}

/**
 * Replaces a file so that a reader, a crash or a full disk sees the old content or the new, never a part.
 * An existing file keeps its mode, owner and the symlinks that lead to it; a new one gets `mode`.
 */
export async function writeAtomic(path: string, content: string | Uint8Array, mode = 0o600): Promise<void> {
  const target = await followLinks(path);
  const original = await unlessMissing(fs.stat(target));
  // A rename would replace a file that its owner has made read-only.
  if (original) await fs.access(target, fs.constants.W_OK);
  else makeFolder(dirname(target));
  const temporary = join(dirname(target), `.${basename(target)}.${randomHex(4)}.tmp`);
  const handle = await fs.open(temporary, "wx", original ? 0o600 : mode);
  try {
    await handle.writeFile(content);
    if (original) await copyOwnership(handle, original, target);
    else keepOwner(temporary);
    await handle.sync();
    await handle.close();
    await renamePatiently(temporary, target);
  } catch (error) {
    await handle.close();
    await fs.rm(temporary, { force: true });
    throw error;
  }
  await syncDirectory(dirname(target));
}

/** Saves text the way `readText` found it. */
export function writeText(path: string, text: string, encoding: TextEncoding = UTF8, mode?: number): Promise<void> {
  return writeAtomic(path, encodeText(text, encoding), mode);
}

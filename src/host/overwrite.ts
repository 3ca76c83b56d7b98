import type { FileHandle } from "node:fs/promises";

// A file is overwritten in three moves: it grows to the longer of its two lengths, its bytes are replaced, and it is cut
// to the new length. The shorter content is filled up with line ends, so the file is valid between the moves, and a
// full disk shows before any of the old bytes are touched.

/** The smallest unit that a disk writes whole. After a power cut, each may be old or new. */
const SECTOR = 512;

export interface Overwrite {
  before: Buffer;
  after: Buffer;
  /** A line end in the file's encoding. */
  filler: Buffer;
}

function filledUp({ before, after, filler }: Overwrite): [before: Buffer, after: Buffer] {
  const length = Math.max(before.length, after.length);
  const fill = (bytes: Buffer): Buffer => Buffer.concat([bytes, Buffer.alloc(length - bytes.length, filler)]);
  return [fill(before), fill(after)];
}

async function writeFrom(handle: FileHandle, bytes: Buffer, start: number): Promise<void> {
  for (let at = start; at < bytes.length;)
    at += (await handle.write(bytes.subarray(at), 0, undefined, at)).bytesWritten;
}

export async function overwrite(handle: FileHandle, change: Overwrite): Promise<void> {
  const [before, after] = filledUp(change);
  await writeFrom(handle, before, change.before.length);
  const firstDifference = after.findIndex((byte, index) => byte !== before[index]);
  if (firstDifference !== -1) await writeFrom(handle, after, firstDifference);
  if (change.after.length < after.length) {
    await handle.datasync();
    await handle.truncate(change.after.length);
  }
  await handle.datasync();
}

/** Whether these bytes are what an interrupted `overwrite` leaves. Anything else was saved by someone. */
export function isHalfWritten(found: Buffer, change: Overwrite): boolean {
  const [before, after] = filledUp(change);
  if (found.length < change.before.length || found.length > before.length) return false;
  const isOld = (at: number): boolean => found[at] === before[at] || (at >= change.before.length && found[at] === 0);
  for (let start = 0; start < found.length; start += SECTOR) {
    const end = Math.min(start + SECTOR, found.length);
    let at = start;
    while (at < end && found[at] === after[at]) at++;
    while (at < end && isOld(at)) at++;
    if (at < end) return false;
  }
  return true;
}

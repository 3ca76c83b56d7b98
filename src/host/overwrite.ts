import { fstatSync, ftruncateSync } from "node:fs";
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

interface Disk {
  write(bytes: Buffer, offset: number, length: undefined, position: number): Promise<{ bytesWritten: number }>;
  truncate(length: number): Promise<void>;
  datasync(): Promise<void>;
}

/** The file is not as the overwrite left it: someone else is writing to it. */
export class WrittenMeanwhile extends Error {}

/**
 * The file, for an overwrite that must not destroy a line which someone appends meanwhile. It grows through `appender`,
 * a second handle that can only add to the end, and each move is made only while it has the expected `length`.
 */
export function besideOtherWriters(handle: FileHandle, appender: FileHandle, length: number): Disk {
  let expected = length;
  const checkLength = (): void => {
    if (fstatSync(handle.fd).size !== expected) throw new WrittenMeanwhile();
  };
  return {
    async write(bytes, offset, _length, position) {
      checkLength();
      if (position < expected) return handle.write(bytes, offset, undefined, position);
      const written = await appender.write(bytes, offset);
      expected += written.bytesWritten;
      return written;
    },
    async truncate(shorter) {
      // No system cuts a file on a condition. Two synchronous calls leave the least time for an append between them.
      checkLength();
      ftruncateSync(handle.fd, shorter);
    },
    datasync: () => handle.datasync(),
  };
}

export function filledUp({ before, after, filler }: Overwrite): [before: Buffer, after: Buffer] {
  const length = Math.max(before.length, after.length);
  const fill = (bytes: Buffer): Buffer => Buffer.concat([bytes, Buffer.alloc(length - bytes.length, filler)]);
  return [fill(before), fill(after)];
}

async function writeFrom(handle: Disk, bytes: Buffer, start: number): Promise<void> {
  for (let at = start; at < bytes.length;)
    at += (await handle.write(bytes.subarray(at), 0, undefined, at)).bytesWritten;
}

export async function overwrite(handle: Disk, change: Overwrite): Promise<void> {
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

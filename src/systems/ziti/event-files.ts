import { open, readdir, stat } from "node:fs/promises";
import { join, parse } from "node:path";
import { Failure } from "../../errors.js";
import { isRecord, jsonIn } from "../../formats/data.js";
import { unlessMissing } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { type Line, linesBackward } from "../../instance/lines-backward.js";
import { zitiSettings } from "./settings.js";

const TAIL_BYTES = 256 * 1024;

export type Event = Record<string, unknown>;

/** The path of the event file, once it is known to exist and to be readable line by line. */
export async function eventFile(instance: Instance): Promise<string> {
  const { events } = zitiSettings(instance);
  const hint =
    'Give the controller an event handler with "type: file" and "format: json", and set ziti.events to its path.';
  if (!events) throw new Failure("not_configured", "ziti.events is not set.", hint);
  const path = instance.path(events);
  const handle = await unlessMissing(open(path));
  if (!handle) throw new Failure("not_configured", `The event file ${path} does not exist.`, hint);
  const { buffer, bytesRead } = await handle.read(Buffer.alloc(4), 0, 4, 0).finally(() => handle.close());
  if (buffer.subarray(0, bytesRead).includes(0)) {
    throw new Failure("invalid_input", `${path} is not UTF-8 text.`, "Use the controller's own file, uncompressed.");
  }
  return path;
}

export function parseEvent(line: string): Event | undefined {
  const event = jsonIn(line.trim());
  return isRecord(event) ? event : undefined;
}

/** The text after the last newline, unless it is an event that is still being written. */
async function lastUnendedLine(path: string, size: number): Promise<Line | undefined> {
  const length = Math.min(size, TAIL_BYTES);
  const handle = await open(path);
  const { buffer } = await handle.read(Buffer.alloc(length), 0, length, size - length).finally(() => handle.close());
  const tail = buffer.subarray(buffer.lastIndexOf("\n") + 1);
  const text = tail.toString();
  return parseEvent(text) || text.includes("\r") ? { text, start: size - tail.length, end: size } : undefined;
}

/**
 * How recent a rotated copy of the event file is, or undefined for any other file. The controller names its copies
 * events-2027-01-08T17-00-00.000.log; logrotate names them events.log.1 or events.log-20270108.
 */
function recencyOf(file: string, path: string): number | undefined {
  const { base, name, ext } = parse(path);
  const between = (start: string, end = ""): string =>
    file.startsWith(start) && file.endsWith(end) ? file.slice(start.length, file.length - end.length) : "";
  if (/^\d{1,4}$/.test(between(`${base}.`))) return -Number(between(`${base}.`));
  const time = [between(`${name}-`, ext), between(`${base}-`)].find((text) => /^\d{4}-?\d\d-?\d\d[\dT.-]*$/.test(text));
  return time === undefined ? undefined : Number(`0.${time.replace(/\D/g, "")}`);
}

interface Part {
  path: string;
  inode: string;
  /** Where it begins in the log as a whole. */
  start: number;
  size: number;
}

/** The event file and its rotated copies, as one log with one range of offsets. */
export class EventLog {
  /** The rotated copies that cannot be searched. */
  readonly compressed: readonly string[];
  /** Newest first. */
  readonly #parts: readonly Part[];

  constructor(parts: readonly Part[], compressed: readonly string[]) {
    this.#parts = parts;
    this.compressed = compressed;
  }

  static async open(path: string): Promise<EventLog> {
    const { dir } = parse(path);
    // The file may be readable in a folder that cannot be listed.
    const copies = (await readdir(dir).catch(() => [])).flatMap((file) => {
      const plain = file.replace(/\.(gz|xz|bz2|zst)$/, "");
      const recency = recencyOf(plain, path);
      return recency === undefined ? [] : [{ file, recency, compressed: plain !== file }];
    });
    const readable = copies.filter(({ compressed }) => !compressed).toSorted((a, b) => a.recency - b.recency);
    const parts: Part[] = [];
    for (const file of [...readable.map((copy) => join(dir, copy.file)), path]) {
      const stats = await unlessMissing(stat(file, { bigint: true }));
      const start = parts[0] ? parts[0].start + parts[0].size : 0;
      if (stats?.isFile()) parts.unshift({ path: file, inode: String(stats.ino), start, size: Number(stats.size) });
    }
    return new EventLog(
      parts,
      copies.filter(({ compressed }) => compressed).map(({ file }) => file),
    );
  }

  /** An offset in a form that stays valid when the files are rotated: the inode, and the offset in that file. */
  bookmark(offset: number): string {
    const part = this.#parts.find(({ start }) => offset > start);
    return part ? `${part.inode}.${offset - part.start}` : "0.0";
  }

  /** Without an inode, it is in the current file. A file that is gone was the oldest, so nothing lies before it. */
  offsetOf(bookmark: string): number {
    const [offset, inode] = bookmark.split(".").toReversed();
    const part = this.#parts.find((each) => each.inode === (inode ?? each.inode));
    return part && bookmark !== "0.0" ? part.start + Math.min(Number(offset), part.size) : 0;
  }

  /** The lines that end at or before an offset, last first. */
  async *lines(before = Infinity): AsyncGenerator<Line> {
    for (const { path, start, size } of this.#parts) {
      if (before <= start || size === 0) continue;
      const inLog = (line: Line): Line => ({ text: line.text, start: start + line.start, end: start + line.end });
      // An excerpt that someone saved may lack its final newline.
      const last = before >= start + size ? await lastUnendedLine(path, size) : undefined;
      if (last) yield inLog(last);
      for await (const line of linesBackward(path, Math.min(before - start, size))) yield inLog(line);
    }
  }
}

// The files of the history: state/history/TIME.jsonl, each a segment of one log.
//
// A segment starts with a snapshot of the whole state, and goes on with one line for each thing that happened. So the
// state at any time costs one segment, however long the log is, and old segments can simply be deleted. A line that is
// an event points to the event before it, and to the one before it of its own entry, so a list costs only its lines.

import { closeSync, openSync, readdirSync, readFileSync, readSync, statSync } from "node:fs";
import { appendFile, rm } from "node:fs/promises";
import { z } from "zod";
import { Failure } from "../../errors.js";
import { jsonIn } from "../../formats/data.js";
import { writeAtomic } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { withLock } from "../../instance/lock.js";
import { scrubbedJson } from "../../secrets/scrub.js";
import { applyLine, emptyState, type Line, line, type Position, type State, state as stateSchema } from "./state.js";

const VERSION = 1;
const DAY_MS = 86_400_000;
export const KEPT_MS = 90 * DAY_MS;
/** A segment ends when its lines take this much room, or more than its snapshot does. */
const SEGMENT_BYTES = 64 * 1024;

const envelope = z.looseObject({ version: z.int() });

const folderOf = (instance: Instance): string => instance.path("state", "history");
const pathOf = (instance: Instance, segment: number): string => `${folderOf(instance)}/${segment}.jsonl`;

/** Each is named by the time at which it begins. The oldest comes first. */
function segmentsOf(instance: Instance): number[] {
  const folder = folderOf(instance);
  const names = statSync(folder, { throwIfNoEntry: false }) ? readdirSync(folder) : [];
  const segments = names.filter((name) => name.endsWith(".jsonl")).map((name) => Number(name.slice(0, -6)));
  return segments.filter(Number.isInteger).toSorted((a, b) => a - b);
}

function snapshotIn(text: string, segment: number): State | undefined {
  const data = envelope.safeParse(jsonIn(text)).data;
  if (data && data.version > VERSION) {
    throw new Failure("unavailable", `state/history/${segment}.jsonl was written by a newer netwright.`);
  }
  return stateSchema.safeParse(data).data;
}

interface Replay {
  state: State;
  bytes: number;
  snapshotBytes: number;
  /** Its last line was torn by a crash or a full disk. */
  isTorn: boolean;
}

/** The state at `until`, from the last of these segments. A line that is damaged is passed over. */
function replay(instance: Instance, segments: readonly number[], until: number): Replay {
  const segment = segments.at(-1);
  if (segment === undefined) return { state: emptyState(), bytes: 0, snapshotBytes: 0, isTorn: false };
  const text = readFileSync(pathOf(instance, segment), "utf8");
  const [first = "", ...rest] = text.split("\n");
  const state = snapshotIn(first, segment) ?? replay(instance, segments.slice(0, -1), Infinity).state;
  const snapshotBytes = Buffer.byteLength(first) + 1;
  let offset = snapshotBytes;
  for (const own of rest) {
    const parsed = line.safeParse(jsonIn(own)).data;
    if (parsed && parsed.at > until) break;
    if (parsed) applyLine(state, parsed, [segment, offset]);
    offset += Buffer.byteLength(own) + 1;
  }
  return { state, bytes: Buffer.byteLength(text), snapshotBytes, isTorn: !text.endsWith("\n") };
}

/** One reading of the log. */
export class Log {
  readonly #instance: Instance;
  readonly #segments: number[];

  constructor(instance: Instance) {
    this.#instance = instance;
    this.#segments = segmentsOf(instance);
  }

  stateAt(time: number): State {
    const begun = this.#segments.filter((segment) => segment <= time);
    return replay(this.#instance, begun, time).state;
  }

  /** Whether the next round of `watch` after that time followed the one before it. Undefined when none has come. */
  isWatchedAt(time: number): boolean | undefined {
    const first = this.#segments.findLastIndex((segment) => segment <= time);
    if (first === -1) return false;
    // Without a round in the next few segments, there was none for days or for thousands of events.
    for (const segment of this.#segments.slice(first, first + 3)) {
      const marks = readFileSync(pathOf(this.#instance, segment), "utf8").matchAll(/^\{"at":(\d+),"watch":"(\w+)"/gm);
      for (const [, at, watch] of marks) if (Number(at) > time) return watch === "round";
    }
    return undefined;
  }

  /** Undefined when its segment has been deleted, or the line is damaged. */
  lineAt([segment, offset]: Position): Line | undefined {
    if (!this.#segments.includes(segment)) return undefined;
    const file = openSync(pathOf(this.#instance, segment), "r");
    try {
      for (let size = 2048; ; size *= 8) {
        const bytes = Buffer.allocUnsafe(size);
        const length = readSync(file, bytes, 0, size, offset);
        const end = bytes.subarray(0, length).indexOf("\n");
        if (end !== -1 || length < size)
          return line.safeParse(jsonIn(bytes.toString("utf8", 0, Math.max(end, 0)))).data;
      }
    } finally {
      closeSync(file);
    }
  }
}

export type NewLine = Omit<Line, "at" | "before" | "beforeOfEntry">;

/** Starts a segment with the state as it is, and deletes what is older than the history is kept. */
async function startSegment(
  instance: Instance,
  segments: readonly number[],
  state: State,
  at: number,
): Promise<number> {
  for (const [key, entry] of Object.entries(state.entries)) {
    if (entry.rows.length === 0 && entry.at < at - KEPT_MS) delete state.entries[key];
  }
  const snapshot = `${JSON.stringify({ version: VERSION, ...state })}\n`;
  await writeAtomic(pathOf(instance, at), snapshot);
  const obsolete = segments.filter((_, index) => (segments[index + 1] ?? at) < at - KEPT_MS);
  for (const segment of obsolete) await rm(pathOf(instance, segment), { force: true });
  return Buffer.byteLength(snapshot);
}

/**
 * Adds the lines that `write` gives to `add`, while no other process adds any. The state that it gets is kept current.
 * Times never go backwards in the log, even when the clock does.
 */
export function appendLines(
  instance: Instance,
  write: (state: State, add: (line: NewLine) => void) => void,
  now = Date.now,
): Promise<void> {
  return withLock(instance.path("state", "history.lock"), async () => {
    const segments = segmentsOf(instance);
    const { state, bytes, snapshotBytes, isTorn } = replay(instance, segments, Infinity);
    const last = segments.at(-1) ?? -Infinity;
    const at = Math.max(now(), state.at, last + 1);
    const isFull = bytes - snapshotBytes > Math.max(SEGMENT_BYTES, snapshotBytes) || at - last > DAY_MS;
    const startsAnew = isFull || isTorn;
    const segment = startsAnew ? at : last;
    let offset = startsAnew ? await startSegment(instance, segments, state, at) : bytes;
    let text = "";
    write(state, (given) => {
      const pointers = given.event && { before: state.last, beforeOfEntry: state.entries[given.key ?? ""]?.last };
      const own = `${scrubbedJson({ at, ...given, ...pointers })}\n`;
      applyLine(state, line.parse(JSON.parse(own)), [segment, offset]);
      offset += Buffer.byteLength(own);
      text += own;
    });
    if (text !== "") await appendFile(pathOf(instance, segment), text, { mode: 0o600 });
  });
}

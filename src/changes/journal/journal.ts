import { open, truncate } from "node:fs/promises";
import { z } from "zod";
import { Failure } from "../../errors.js";
import { digestOf } from "../../formats/digest.js";
import { appendOrDefer } from "../../instance/deferred.js";
import type { Instance } from "../../instance/instance.js";
import { linesBackward } from "../../instance/lines-backward.js";
import { withLock } from "../../instance/lock.js";
import { keepOwner } from "../../instance/owner.js";
import { recordStore } from "../../instance/record-store.js";
import { scrubbedJson } from "../../secrets/scrub.js";
import { exportRecord } from "../../telemetry/telemetry.js";
import { actor } from "../context.js";
import { shownExposure } from "../plan/exposure-diff.js";
import { archivesOf, journalFailure, journalPath, linesForward } from "./files.js";

export const STATUSES = ["applied", "refused", "pending", "rejected", "failed", "rolled_back", "unknown"] as const;

const entry = z.object({
  changeId: z.string(),
  /** "started" is the intent; every other status is an outcome. */
  status: z.enum(["started", ...STATUSES]),
  tool: z.string(),
  summary: z.string(),
  actor,
  args: z.unknown().optional(),
  diff: z.string().optional(),
  exposure: shownExposure.optional(),
  risks: z.array(z.string()).optional(),
  live: z.boolean().optional(),
  result: z.record(z.string(), z.unknown()).optional(),
  error: z.object({ code: z.string(), message: z.string() }).optional(),
  undoes: z.string().optional(),
  expiresAt: z.string().optional(),
  reason: z.string().optional(),
  approvedBy: actor.optional(),
  /** The outcome was found by reading the objects after a crash. */
  recovered: z.boolean().optional(),
});

const record = entry.extend({
  v: z.literal(1),
  seq: z.int(),
  /** How many outcomes there are up to here, so that a list has its total without reading the file. */
  outcomes: z.int(),
  ts: z.string(),
  prev: z.string(),
  hash: z.string(),
});

export type JournalEntry = z.output<typeof entry>;
export type JournalRecord = z.output<typeof record>;

/** The last record, kept apart because a chain cannot show that its own end was cut off. */
export const journalHead = recordStore("journal", z.object({ seq: z.int(), hash: z.string() }));

export function parseRecord(line: string): JournalRecord | undefined {
  try {
    return record.parse(JSON.parse(line));
  } catch {
    return undefined;
  }
}

/** The hash covers the line's own bytes, up to the `hash` field at its end. */
export function hashOfLine(line: string): string {
  return digestOf(line.replace(/,"hash":"\w*"\}$/, "}"));
}

export type ChainEnd = Pick<JournalRecord, "seq" | "outcomes" | "hash">;

export function sealRecord(next: JournalEntry, last: ChainEnd | undefined): { line: string; end: ChainEnd } {
  const unsealed = {
    v: 1,
    seq: (last?.seq ?? 0) + 1,
    outcomes: (last?.outcomes ?? 0) + (next.status === "started" ? 0 : 1),
    ts: new Date().toISOString(),
    prev: last?.hash ?? "",
  } as const;
  // The fields that hold the chain together are not scrubbed: a secret may happen to be part of a hash or a date.
  const { changeId, status, tool, ...rest } = next;
  const body = `${JSON.stringify({ ...unsealed, changeId, status, tool }).slice(0, -1)},${scrubbedJson(rest).slice(1)}`;
  const hash = hashOfLine(body);
  return {
    line: `${body.slice(0, -1)},"hash":"${hash}"}\n`,
    end: { seq: unsealed.seq, outcomes: unsealed.outcomes, hash },
  };
}

/** A record's place. It stays true when the record's file is archived. */
export interface Position {
  seq: number;
  /** Of its line, in its file. */
  offset: number;
}

type Found = { record: JournalRecord; offset: number };

async function* recordsOfFile(
  path: string,
  wanted?: (line: string) => boolean,
  before?: number,
): AsyncGenerator<Found> {
  try {
    for await (const { text, start } of linesBackward(path, before)) {
      const parsed = !wanted || wanted(text) ? parseRecord(text) : undefined;
      if (parsed) yield { record: parsed, offset: start };
    }
  } catch (error) {
    throw journalFailure(path, "read", error);
  }
}

/** Newest first, through the archives too. `wanted` passes over lines without parsing them. */
export async function* recordsBackward(
  instance: Instance,
  { before, wanted }: { before?: Position; wanted?: (line: string) => boolean } = {},
): AsyncGenerator<Found> {
  const start = before && (await archivesOf(instance)).find(({ last }) => last >= before.seq);
  yield* recordsOfFile(start?.path ?? journalPath(instance), wanted, before?.offset);
  for (const { path, last } of (await archivesOf(instance)).toReversed()) {
    if (!before || last < before.seq) yield* recordsOfFile(path, wanted);
  }
}

/** The first and last records of one file, if it has any. */
export async function endsOf(path: string): Promise<{ first: JournalRecord; last: JournalRecord } | undefined> {
  for await (const { record: last } of recordsOfFile(path)) {
    for await (const line of linesForward(path)) {
      const first = parseRecord(line);
      if (first) return { first, last };
    }
  }
  return undefined;
}

export async function lastRecord(instance: Instance): Promise<JournalRecord | undefined> {
  for await (const found of recordsBackward(instance)) return found.record;
  return undefined;
}

/** The newest record of a change. */
export async function findRecord(instance: Instance, changeId: string): Promise<JournalRecord | undefined> {
  const field = `"changeId":${JSON.stringify(changeId)}`;
  for await (const found of recordsBackward(instance, { wanted: (line) => line.includes(field) })) {
    if (found.record.changeId === changeId) return found.record;
  }
  return undefined;
}

export async function requireRecord(instance: Instance, changeId: string): Promise<JournalRecord> {
  const found = await findRecord(instance, changeId);
  if (!found) throw new Failure("not_found", `The journal has no change "${changeId}".`, "audit_list gives the ids.");
  return found;
}

async function endOfWholeLines(path: string): Promise<number> {
  for await (const line of linesBackward(path)) return line.end;
  return 0;
}

/** Held only while the journal's files are written. Earlier releases took the same lock for a whole write. */
export function withJournalLock<T>(instance: Instance, work: () => Promise<T>): Promise<T> {
  return withLock(instance.path("state", "write.lock"), work);
}

/** The record is on disk when this returns, unless it is one of a closing change and the disk refuses it. */
export function appendRecord(instance: Instance, next: JournalEntry): Promise<void> {
  return appendOrDefer(() => appendNow(instance, next));
}

async function appendNow(instance: Instance, next: JournalEntry): Promise<void> {
  const line = await withJournalLock(instance, () => appendLine(instance, next)).catch((error: unknown) => {
    throw journalFailure(journalPath(instance), "written", error);
  });
  await exportRecord(instance.env, line.trimEnd(), {
    "netwright.change.id": next.changeId,
    "netwright.change.status": next.status,
    "gen_ai.tool.name": next.tool,
  });
}

async function appendLine(instance: Instance, next: JournalEntry): Promise<string> {
  const path = journalPath(instance);
  const last = await lastRecord(instance);
  const head = await journalHead.find(instance, "head");
  // After lines were cut off the end, the chain goes on from the head, so that the gap stays visible.
  const cut = head && head.seq > (last?.seq ?? 0);
  const { line, end } = sealRecord(next, cut ? { ...head, outcomes: last?.outcomes ?? 0 } : last);
  const handle = await open(path, "a", 0o600);
  try {
    keepOwner(path);
    // Drops a line that a crash or a full disk left torn. Its write was never acknowledged.
    const whole = await endOfWholeLines(path);
    // By its path, since Windows does not shorten a file through a handle that appends.
    if (whole < (await handle.stat()).size) await truncate(path, whole);
    await handle.appendFile(line);
    await handle.datasync();
  } finally {
    await handle.close();
  }
  // A head that lags behind is harmless, so a full disk here must not fail a change that is recorded.
  await journalHead.write(instance, "head", { seq: end.seq, hash: end.hash }).catch(() => undefined);
  return line;
}

import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { isOpen, leases } from "../leases/store.js";
import { revisions, undoableSteps } from "../undo/revisions.js";
import { archivesOf, journalPath } from "./files.js";
import { endsOf, type JournalRecord, type Position, recordsBackward, requireRecord } from "./journal.js";

export interface HistoryFilter {
  tool?: string;
  status?: string;
  /** Words that must all be in the record: in its id, tool, summary, diff, reason or people. */
  text?: string;
  /** Milliseconds since the epoch. */
  since?: number;
}

export interface ChangeDetail extends Omit<JournalRecord, "v" | "outcomes" | "prev"> {
  undoable: boolean;
  undoneBy?: string;
}

function matches(record: JournalRecord, { tool, status, text }: HistoryFilter): boolean {
  if ((tool && record.tool !== tool) || (status && record.status !== status)) return false;
  if (!text) return true;
  const { changeId, summary, diff, reason, actor, approvedBy = {} } = record;
  const fields = [changeId, record.tool, summary, diff, reason, ...Object.values(actor), ...Object.values(approvedBy)];
  const searched = fields.join("\n").toLowerCase();
  return text
    .toLowerCase()
    .split(/\s+/)
    .every((word) => searched.includes(word));
}

function positionOf(cursor: string): Position {
  const [, seq, offset] = /^(\d+)-(\d+)$/.exec(cursor) ?? [];
  if (!seq || !offset) throw new Failure("invalid_input", '"cursor" is not one that this list gave.');
  return { seq: Number(seq), offset: Number(offset) };
}

/** From the two ends of each file, so that an archive which was taken away is not counted. */
async function countOutcomes(instance: Instance): Promise<number> {
  let total = 0;
  for (const path of [...(await archivesOf(instance)).map((archive) => archive.path), journalPath(instance)]) {
    const ends = await endsOf(path);
    if (ends) total += ends.last.outcomes - ends.first.outcomes + (ends.first.status === "started" ? 0 : 1);
  }
  return total;
}

/** The clock may have been set back, so an old record does not mean that all before it are old. */
function isSince(line: string, since: number): boolean {
  return Date.parse(/"ts":"([^"]*)"/.exec(line)?.[1] ?? "") >= since;
}

/** Outcomes, newest first, each with the cursor that continues after it. Only a filter makes it read the whole journal. */
export async function listHistory(
  instance: Instance,
  filter: HistoryFilter,
  limit: number,
  cursor?: string,
): Promise<{ rows: { record: JournalRecord; cursor: string }[]; total: number; more: boolean }> {
  const before = cursor === undefined ? undefined : positionOf(cursor);
  const { since } = filter;
  const wanted = since === undefined ? undefined : (line: string): boolean => isSince(line, since);
  const filtered = Object.values(filter).some((value) => value !== undefined);
  const rows: { record: JournalRecord; cursor: string }[] = [];
  let total = filtered ? 0 : await countOutcomes(instance);
  let more = false;
  for await (const { record, offset } of recordsBackward(instance, filtered ? { wanted } : { before })) {
    if (record.status === "started" || !matches(record, filter)) continue;
    if (filtered) total++;
    if (before && record.seq >= before.seq) continue;
    if (rows.length < limit) rows.push({ record, cursor: `${record.seq}-${offset}` });
    else more = true;
    if (more && !filtered) break;
  }
  return { rows, total, more };
}

/** A record with what has become of its change since. */
export async function describeChange(instance: Instance, record: JournalRecord): Promise<ChangeDetail> {
  const { v: _v, outcomes: _outcomes, prev: _prev, ...shown } = record;
  const revision = record.status === "applied" ? await revisions.find(instance, record.changeId) : undefined;
  const lease = record.expiresAt ? await leases.find(instance, record.changeId) : undefined;
  return {
    ...shown,
    expiresAt: lease && isOpen(lease) ? lease.expiresAt : undefined,
    undoable:
      revision !== undefined &&
      (undoableSteps(revision).length > 0 || (!revision.irreversible && Boolean(revision.timelines?.length))) &&
      !revision.undoneBy,
    undoneBy: revision?.undoneBy,
  };
}

export async function getChange(instance: Instance, changeId: string): Promise<ChangeDetail> {
  return describeChange(instance, await requireRecord(instance, changeId));
}

import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { isOpen, leases } from "../leases/store.js";
import { revisions } from "../revisions.js";
import { type JournalRecord, lastRecord, recordsBackward, requireRecord } from "./journal.js";

export interface HistoryFilter {
  tool?: string;
  status?: string;
  /** Text in the summary or the diff. */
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
  return !text || `${record.summary}\n${record.diff}`.toLowerCase().includes(text.toLowerCase());
}

/** Outcomes, newest first, each with the cursor that continues after it. Only a filter makes it read the whole file. */
export async function listHistory(
  instance: Instance,
  filter: HistoryFilter,
  limit: number,
  cursor?: string,
): Promise<{ rows: { record: JournalRecord; cursor: string }[]; total: number; more: boolean }> {
  if (cursor !== undefined && !/^\d+$/.test(cursor))
    throw new Failure("invalid_input", '"cursor" is not one that this list gave.');
  const before = cursor === undefined ? Infinity : Number(cursor);
  const filtered = Object.values(filter).some((value) => value !== undefined);
  const rows: { record: JournalRecord; cursor: string }[] = [];
  let total = filtered ? 0 : ((await lastRecord(instance))?.outcomes ?? 0);
  let more = false;
  for await (const { record, line } of recordsBackward(instance, { before: filtered ? Infinity : before })) {
    if (filter.since !== undefined && Date.parse(record.ts) < filter.since) break;
    if (record.status === "started" || !matches(record, filter)) continue;
    if (filtered) total++;
    if (line.start >= before) continue;
    if (rows.length < limit) rows.push({ record, cursor: String(line.start) });
    else more = true;
    if (more && !filtered) break;
  }
  return { rows, total, more };
}

/** A record with what has become of its change since. */
export async function describeChange(instance: Instance, record: JournalRecord): Promise<ChangeDetail> {
  const { v: _v, outcomes: _outcomes, prev: _prev, ...shown } = record;
  const revision = record.status === "applied" ? await revisions.read(instance, record.changeId) : undefined;
  const lease = record.expiresAt ? await leases.read(instance, record.changeId).catch(() => undefined) : undefined;
  return {
    ...shown,
    expiresAt: lease && isOpen(lease) ? lease.expiresAt : undefined,
    undoable: revision !== undefined && !revision.irreversible && !revision.undoneBy,
    undoneBy: revision?.undoneBy,
  };
}

export async function getChange(instance: Instance, changeId: string): Promise<ChangeDetail> {
  return describeChange(instance, await requireRecord(instance, changeId));
}

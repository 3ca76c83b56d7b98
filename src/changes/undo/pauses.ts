import type { Instance } from "../../instance/instance.js";
import { type ChangeDetail, describeChange, getChange } from "../journal/history.js";
import { type JournalRecord, lastRecord, recordsBackward } from "../journal/journal.js";
import { revisions } from "./revisions.js";

export const PAUSE_TOOL = "network_pause";
const MOST_PAUSES = 20;

/** By instance directory. The console asks every two seconds, so each record of the journal is read only once. */
const known = new Map<string, { seq: number; records: JournalRecord[]; open: ChangeDetail[] }>();

/** The change that keeps the network paused now: the pause itself, or the undo of its resume. */
async function inForce(instance: Instance, pause: ChangeDetail): Promise<ChangeDetail | undefined> {
  if (pause.undoneBy === undefined) return pause.undoable ? pause : undefined;
  const { undoneBy } = (await revisions.find(instance, pause.undoneBy)) ?? {};
  const again = undoneBy === undefined ? undefined : await getChange(instance, undoneBy).catch(() => undefined);
  return again && inForce(instance, again);
}

/**
 * The pauses in force, the newest first. Undoing one of these changes resumes it. A caller that has just read the
 * journal's last record gives its number as `lastSeq`.
 */
export async function openPauses(instance: Instance, lastSeq?: number): Promise<ChangeDetail[]> {
  const seq = lastSeq ?? (await lastRecord(instance))?.seq ?? 0;
  const last = known.get(instance.dir);
  if (last?.seq === seq) return last.open;
  const earlier = last && last.seq < seq ? last : undefined;
  const wanted = earlier ? undefined : (line: string): boolean => line.includes(PAUSE_TOOL);
  const added: JournalRecord[] = [];
  for await (const { record } of recordsBackward(instance, { wanted })) {
    if (record.seq <= (earlier?.seq ?? 0) || added.length === MOST_PAUSES) break;
    if (record.seq <= seq && record.tool === PAUSE_TOOL && record.status === "applied") added.push(record);
  }
  const records = [...added, ...(earlier?.records ?? [])].slice(0, MOST_PAUSES);
  const found = await Promise.all(
    records.map(async (record) => inForce(instance, await describeChange(instance, record))),
  );
  const open = found.filter((pause) => pause !== undefined);
  known.set(instance.dir, { seq, records, open });
  return open;
}

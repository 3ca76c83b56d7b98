import { describeChange } from "../changes/journal/history.js";
import { type JournalRecord, recordsBackward } from "../changes/journal/journal.js";
import { PAUSE_TOOL } from "../changes/undo/pauses.js";
import type { Instance } from "../instance/instance.js";
import type { Pause } from "./wire.js";

const MOST = 20;

/** By instance directory. The page asks every two seconds, so each record of the journal is read only once. */
const known = new Map<string, { seq: number; records: JournalRecord[]; open: Pause[] }>();

/** The pauses in force when the journal ends at `seq`, the newest first. */
export async function pausesAt(instance: Instance, seq: number): Promise<Pause[]> {
  const last = known.get(instance.dir);
  if (last?.seq === seq) return last.open;
  const earlier = last && last.seq < seq ? last : undefined;
  const wanted = earlier ? undefined : (line: string): boolean => line.includes(PAUSE_TOOL);
  const added: JournalRecord[] = [];
  for await (const { record } of recordsBackward(instance, { wanted })) {
    if (record.seq <= (earlier?.seq ?? 0) || added.length === MOST) break;
    if (record.seq <= seq && record.tool === PAUSE_TOOL && record.status === "applied") added.push(record);
  }
  const records = [...added, ...(earlier?.records ?? [])].slice(0, MOST);
  const changes = await Promise.all(records.map((record) => describeChange(instance, record)));
  const open = changes
    .filter(({ undoable }) => undoable)
    .map(({ changeId, ts, actor, expiresAt }) => ({ changeId, ts, actor, expiresAt }));
  known.set(instance.dir, { seq, records, open });
  return open;
}

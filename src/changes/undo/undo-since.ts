import { toFailure } from "../../errors.js";
import { distinct } from "../../formats/maps.js";
import { AUDIENCES } from "../../routes/audience.js";
import { type JournalRecord, recordsBackward } from "../journal/journal.js";
import { clip } from "../plan/diff.js";
import type { Draft } from "../plan/draft.js";
import { type Plan } from "../plan/plan.js";
import { LEASE_END } from "../proposal.js";
import type { WriteContext } from "../write-context.js";
import { type Revision, revisions } from "./revisions.js";
import { Rewind } from "./rewind.js";
import { finalPartOf, requireRevision, staysEnded } from "./undo.js";

/** The last outcome of each change that was made since then, or may have been, newest first. */
async function changesSince({ instance }: WriteContext, since: number): Promise<JournalRecord[]> {
  const latest = new Map<string, JournalRecord>();
  // The clock may have been set back, so an old record does not end the search.
  const wanted = (line: string): boolean => Date.parse(/"ts":"([^"]*)"/.exec(line)?.[1] ?? "") >= since;
  for await (const { record } of recordsBackward(instance, { wanted }))
    if (!latest.has(record.changeId)) latest.set(record.changeId, record);
  return [...latest.values()].filter(({ status }) => status === "applied" || status === "unknown");
}

/**
 * Plans one change that gives each object the state that it had at a time. `permit` throws for tools that the caller
 * may not use.
 */
export async function planUndoSince(
  context: WriteContext,
  draft: Draft,
  since: number,
  permit: (tools: readonly string[]) => Promise<void>,
): Promise<Plan> {
  const records = await changesSince(context, since);
  const ids = new Set(records.map(({ changeId }) => changeId));
  const rewind = new Rewind(context, draft, { throughWholes: records.length > 1 });
  const undone: Revision[] = [];
  const left: { changeId: string; summary: string; reason: string }[] = [];
  for (const record of records) {
    const { changeId, summary } = record;
    const leave = (reason: string): void => void left.push({ changeId, summary: clip(summary, 200), reason });
    try {
      // The end of a lease is never taken back: that would open again what was meant to close.
      const stored = await revisions.find(context.instance, changeId);
      const ended = stored?.endsLease ?? (record.tool === LEASE_END ? (record.undoes ?? "") : undefined);
      if (ended !== undefined) {
        if (ended && record.diff && !ids.has(ended)) leave(staysEnded(ended));
        continue;
      }
      const revision = stored ?? (await requireRevision(context.instance, changeId));
      await permit(revision.tools);
      const stays = await finalPartOf(context, revision);
      const outcome = await rewind.takeBack(revision, { whole: !revision.together && revision.tools.length === 1 });
      if (outcome.undone) undone.push(revision);
      for (const reason of [stays, ...outcome.obstacles.map(({ message }) => message)]) if (reason) leave(reason);
    } catch (error) {
      context.signal?.throwIfAborted();
      const { code, message } = toFailure(error);
      if (record.status === "unknown") leave(`The outcome of change ${changeId} is not known; audit_get tells why.`);
      else leave(code === "not_found" ? `netwright has no earlier state for change ${changeId}.` : message);
    }
  }

  const { revives } = await rewind.finish();
  const [oldest, ...later] = undone.map(({ changeId }) => changeId).toReversed();
  const count = (items: readonly unknown[]): string => `${items.length} ${items.length === 1 ? "change" : "changes"}`;
  const leftIds = distinct(left.map(({ changeId }) => changeId));
  const notUndone = `Not undone, in whole or in part: ${count(leftIds)}, each listed with its reason.`;
  return {
    summary: oldest ? `Undo ${count(undone)}, from ${oldest} on` : "Undo the changes since that time",
    tools: undone.flatMap(({ tools }) => tools),
    undoes: oldest,
    alsoUndoes: later.length > 0 ? later : undefined,
    byObject: true,
    revives,
    mayReopen: undone.flatMap(({ closing, excusedRows = [] }) => (closing ? excusedRows : [])),
    outageRisks: AUDIENCES,
    warnings: left.length > 0 ? [{ code: "not_undone", text: notUndone }] : [],
    details: { undone: undone.map(({ changeId, summary }) => ({ changeId, summary: clip(summary, 200) })), left },
  };
}

import { appendRecord } from "../../../changes/journal/journal.js";
import { argsForJournal, newChangeId } from "../../../changes/proposal.js";
import { revisions } from "../../../changes/undo/revisions.js";
import type { WriteContext } from "../../../changes/write-context.js";

export const RENEWAL = { tool: "ziti_renew", irreversible: "The controller no longer accepts the old certificate." };

/** Journals what was done to this host's own credential. `irreversible` is what an undo answers. */
export async function recordHostAction(
  { instance, actor }: WriteContext,
  { tool, args, summary, irreversible }: { tool: string; args: object; summary: string; irreversible: string },
): Promise<void> {
  const [changeId, ts] = [newChangeId(), new Date().toISOString()];
  await revisions.write(instance, changeId, {
    changeId,
    ts,
    tools: [tool],
    summary,
    risky: false,
    irreversible,
    steps: [],
  });
  await appendRecord(instance, { changeId, status: "applied", tool, summary, actor, args: argsForJournal(args) });
}

import { toFailure } from "../../errors.js";
import { appendRecord } from "../journal/journal.js";
import { clip } from "../plan/diff.js";
import { argsForJournal, newChangeId } from "../proposal.js";
import { asWriter } from "../recovery/recovery.js";
import { revisions } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";

/** What a command of the owner does to a machine, where there is no object to plan, diff and undo. */
export interface OwnerAction {
  /** The command: "frp install". */
  tool: string;
  args?: object;
  summary: string;
  /** What to do in place of an undo, as a sentence in lower case. */
  howToRevert: string;
}

/** Does it as the only writer of its system, between an intent and an outcome in the journal. The journal keeps what it returns. */
export function recordAction<T extends object>(
  context: WriteContext,
  { tool, args, summary, howToRevert }: OwnerAction,
  act: () => Promise<T>,
): Promise<T> {
  const { instance, actor } = context;
  const changeId = newChangeId();
  const entry = { changeId, tool, summary, actor, args: argsForJournal(args) };
  return asWriter(context, [context.registry.lockOf(tool)], async () => {
    await appendRecord(instance, { ...entry, status: "started" });
    const result = await act().catch(async (cause: unknown) => {
      const { code, message } = toFailure(cause);
      const error = { code, message: clip(message, 2000) };
      // The caller's error matters more than a failure to record it.
      await appendRecord(instance, { ...entry, status: "failed", error }).catch(() => undefined);
      throw cause;
    });
    const ts = new Date().toISOString();
    const revision = { changeId, ts, tools: [tool], summary, risky: false, irreversible: howToRevert, steps: [] };
    await revisions.write(instance, changeId, revision);
    await appendRecord(instance, { ...entry, status: "applied", result: Object.fromEntries(Object.entries(result)) });
    return result;
  });
}

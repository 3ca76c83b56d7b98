import { stringify } from "yaml";
import { type Instance, SETTINGS_FILE } from "../../instance/instance.js";
import { enqueue } from "../../notify/outbox.js";
import type { Actor } from "../context.js";
import { appendRecord } from "../journal/journal.js";
import { changedLines } from "../plan/diff.js";
import { newChangeId } from "../proposal.js";
import type { GuardMemory } from "./guard.js";
import { looseningsOf } from "./loosening.js";

export const GUARD_CHANGE = "guard_change";

function asText({ guard, missing }: GuardMemory): string {
  return missing || guard === undefined ? "" : stringify(guard, { lineWidth: 0, sortMapEntries: true });
}

function summaryOf(earlier: GuardMemory, now: GuardMemory, loosenings: readonly string[]): string {
  if (now.missing) return `The guard is missing from ${SETTINGS_FILE}; writes are refused until one is set`;
  if (loosenings.length > 0) return `The guard was loosened: ${loosenings.join("; ")}`;
  return `The guard was ${earlier.missing ? "set again" : earlier.guard === undefined ? "set" : "changed"}`;
}

/** Journals an edit of `guard:`, and announces one that allows more. */
export async function recordGuardChange(
  instance: Instance,
  earlier: GuardMemory,
  now: GuardMemory,
  editor?: Actor,
): Promise<void> {
  const changeId = newChangeId();
  const loosenings = looseningsOf(earlier.guard, now.guard);
  const summary = summaryOf(earlier, now, loosenings);
  await appendRecord(instance, {
    changeId,
    status: "applied",
    tool: GUARD_CHANGE,
    summary,
    // The process that notices an edit cannot tell who made it.
    actor: editor ?? { user: "unknown", via: SETTINGS_FILE },
    diff: ["=== change guard", ...changedLines(asText(earlier), asText(now))].join("\n"),
  });
  if (now.missing || loosenings.length > 0) {
    // Only queue it: a keeper started here would wait for our lock.
    await enqueue(instance, {
      event: "guard_loosened",
      key: changeId,
      summary: `${summary}.`,
      changeId,
      formerReceivers: earlier.receivers,
    });
  }
}

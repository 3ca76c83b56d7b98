import { toFailure } from "../errors.js";
import { logLine } from "../secrets/scrub.js";
import { applyProposal } from "./apply.js";
import type { Context } from "./context.js";
import { appendRecord } from "./journal.js";
import { propose } from "./plan.js";
import { newChangeId } from "./proposal.js";
import { asOnlyWriter } from "./recovery.js";
import { leases } from "./revisions.js";
import { planUndo, requireRevision } from "./undo.js";

const TOOL = "lease_expiry";
const retries = new Map<string, { at: number; waitMs: number }>();

/** The undo was confirmed, and approved, together with the change: it asks no one. */
async function expire(context: Context, changeId: string): Promise<void> {
  const { instance } = context;
  if (!(await leases.read(instance, changeId))) return;
  try {
    const revision = await requireRevision(instance, changeId);
    const undo = await propose(context, {
      tool: TOOL,
      args: { changeId },
      plan: (draft) => planUndo(context, draft, revision),
    });
    if (undo.steps.length > 0) await applyProposal(context, undo);
  } catch (error) {
    const { code, message } = toFailure(error);
    // Anything else may pass: the system is down, the file is mid-edit, or this process lacks the credential.
    if (code !== "conflict") throw error;
    await appendRecord(instance, {
      changeId: newChangeId(),
      status: "failed",
      tool: TOOL,
      summary: `The lease of ${changeId} ended, but what it changed was left in place`,
      actor: context.actor,
      args: { changeId },
      error: { code, message },
    });
  }
  await leases.remove(instance, changeId);
}

/** Undoes the changes whose time is up, the latest to end first, since it may stand on an earlier one. */
export async function expireLeases(starter: Context): Promise<void> {
  const context = { ...starter, actor: { user: starter.actor.user, via: "lease" } };
  const due = (await leases.all(context.instance))
    .filter(({ changeId, expiresAt }) => Math.max(Date.parse(expiresAt), retries.get(changeId)?.at ?? 0) <= Date.now())
    .toSorted((a, b) => b.expiresAt.localeCompare(a.expiresAt));
  for (const { changeId } of due) {
    await asOnlyWriter(context, () => expire(context, changeId)).catch((error: unknown) => {
      const waitMs = Math.min(2 * (retries.get(changeId)?.waitMs ?? 2500), 300_000);
      retries.set(changeId, { at: Date.now() + waitMs, waitMs });
      logLine(`The lease of ${changeId} has ended, but it cannot be undone yet: ${toFailure(error).message}`);
    });
  }
}

import { toFailure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { applyProposal } from "../apply.js";
import type { Context } from "../context.js";
import { appendRecord } from "../journal/journal.js";
import { propose } from "../plan.js";
import { newChangeId, type Proposal } from "../proposal.js";
import { asOnlyWriter } from "../recovery.js";
import { mayTry, tryNow } from "../retries.js";
import { endLease, type Lease, leases, revisions } from "../revisions.js";
import { planUndo } from "../undo.js";

const TOOL = "lease_expiry";
const PREFLIGHTS_AT_ONCE = 16;

function tryFor(instance: Instance, changeId: string, work: () => Promise<unknown>): Promise<boolean> {
  return tryNow(instance, changeId, `The lease of ${changeId} cannot be undone yet`, work);
}

/** The latest made first. One that cannot be read holds up no other. */
async function readLeases(instance: Instance): Promise<Lease[]> {
  const found: Lease[] = [];
  for (const changeId of await leases.names(instance)) {
    try {
      const lease = await leases.read(instance, changeId);
      if (lease) found.push(lease);
    } catch (error) {
      if (await mayTry(instance, changeId)) await tryFor(instance, changeId, () => Promise.reject(toFailure(error)));
    }
  }
  return found.toSorted((a, b) => b.madeAt.localeCompare(a.madeAt));
}

/** Undoing a later lease on the same object would bring this one's state back, so that one has to end first. */
function isCovered(lease: Lease, others: readonly Lease[]): boolean {
  return others.some(
    ({ madeAt, objects }) => madeAt > lease.madeAt && objects.some((id) => lease.objects.includes(id)),
  );
}

/** The undo, or why there will never be one. What it throws may pass: a system is down, or a credential is lacking. */
async function planExpiry(context: Context, changeId: string): Promise<{ undo?: Proposal; obstacle?: string }> {
  const revision = await revisions.read(context.instance, changeId);
  if (!revision) return { obstacle: "Its earlier state is gone from state/revisions." };
  try {
    const undo = await propose(context, {
      tool: TOOL,
      args: { changeId },
      plan: (draft) => planUndo(context, draft, revision),
    });
    return undo.steps.length > 0 ? { undo } : {};
  } catch (error) {
    const { code, message } = toFailure(error);
    if (code !== "conflict") throw error;
    return { obstacle: message };
  }
}

/** The undo was confirmed, and approved, together with the change: it asks no one. The caller holds the write lock. */
async function expire(context: Context, lease: Lease): Promise<void> {
  const { instance } = context;
  const { changeId } = lease;
  // While this process waited for the lock, another may have ended the lease, or tried to.
  if (!(await leases.read(instance, changeId)) || !(await mayTry(instance, changeId))) return;
  await tryFor(instance, changeId, async () => {
    const { undo, obstacle } = await planExpiry(context, changeId);
    if (undo) await applyProposal(context, undo);
    else if (isCovered(lease, await readLeases(instance))) return;
    if (obstacle) {
      await appendRecord(instance, {
        changeId: newChangeId(),
        status: "failed",
        tool: TOOL,
        summary: `The lease of ${changeId} ended, but what it changed was left in place`,
        actor: context.actor,
        args: { changeId },
        error: { code: "conflict", message: obstacle },
      });
    }
    await endLease(instance, changeId);
  });
}

async function dueLeases(instance: Instance): Promise<Lease[]> {
  const [due, waiting]: [Lease[], Lease[]] = [[], []];
  for (const lease of await readLeases(instance)) {
    const ended = Date.parse(lease.expiresAt) <= Date.now() && !isCovered(lease, waiting);
    (ended && (await mayTry(instance, lease.changeId)) ? due : waiting).push(lease);
  }
  return due;
}

/** Undoes the changes whose time is up, the latest first, since it may stand on an earlier one. */
export async function expireLeases(starter: Context): Promise<void> {
  const context = { ...starter, actor: { user: starter.actor.user, via: "lease" } };
  const { instance } = context;
  const due = await dueLeases(instance);
  while (due.length > 0) {
    // Each is planned without the lock first, so that no writer waits for a system that does not answer.
    const preflights = due.splice(0, PREFLIGHTS_AT_ONCE).map((lease) => ({
      lease,
      passed: tryFor(instance, lease.changeId, () => planExpiry(context, lease.changeId)),
    }));
    for (const { lease, passed } of preflights) {
      if (await passed) await asOnlyWriter(context, () => expire(context, lease));
    }
  }
}

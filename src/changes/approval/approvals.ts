import { z } from "zod";
import { Failure, toFailure } from "../../errors.js";
import { canonicalJson, sameData } from "../../formats/data.js";
import { digestOf } from "../../formats/digest.js";
import type { Instance } from "../../instance/instance.js";
import { recordStore } from "../../instance/record-store.js";
import { LIMITS } from "../../limits.js";
import { applyProposal, loadAttempts, readUnchanged, type WriteResult } from "../apply/apply.js";
import { guardOf } from "../guard/guard.js";
import { checkWritable } from "../guard/writable.js";
import { appendRecord, findRecord } from "../journal/journal.js";
import { locksOf, withLocks } from "../locks.js";
import { judgeAgain } from "../plan/effect.js";
import { assess } from "../plan/plan.js";
import { entryFor, type Proposal, proposal } from "../proposal.js";
import { asWriter } from "../recovery/recovery.js";
import { textsOf } from "../risk.js";
import type { WriteContext } from "../write-context.js";
import { announceApproval } from "./announce.js";
import { differenceBetween, shownOf } from "./previews.js";
import { ASK_AGAIN, basisOf, checkStillAsAsked, planningBasis } from "./still-as-asked.js";

const WAIT_MS = 24 * 3_600_000;

const approval = z.object({
  change: proposal,
  requestedAt: z.string(),
  guard: z.string(),
  basis: planningBasis.optional(),
});
const approvals = recordStore("approvals", approval, 2);

export type Approval = z.output<typeof approval>;

/** A plan passed the guard as it was then, and is no good under another. */
function guardDigest(instance: Instance): string {
  return digestOf(canonicalJson(guardOf(instance)));
}

export const lapsesAt = ({ requestedAt }: Approval): number => Date.parse(requestedAt) + WAIT_MS;

const isTooOld = (entry: Approval): boolean => Date.now() > lapsesAt(entry);

/** While the guard differs from the one that it passed, it cannot be approved. It can again once the edit is taken back. */
export const isOnHold = (instance: Instance, { guard }: Approval): boolean => guard !== guardDigest(instance);

const hasLapsed = (instance: Instance, entry: Approval): boolean => isTooOld(entry) || isOnHold(instance, entry);

/** The requests that nobody has decided, with those on hold. Oldest first. */
export async function openApprovals(instance: Instance): Promise<Approval[]> {
  const open = (await approvals.all(instance)).filter((entry) => !isTooOld(entry));
  return open.toSorted((a, b) => a.requestedAt.localeCompare(b.requestedAt));
}

/** The requests that can be approved now. Oldest first. */
export async function pendingApprovals(instance: Instance): Promise<Approval[]> {
  return (await openApprovals(instance)).filter((entry) => !isOnHold(instance, entry));
}

export const findApproval = (instance: Instance, changeId: string): Promise<Approval | undefined> =>
  approvals.find(instance, changeId);

async function close(context: WriteContext, change: Proposal, code: string, message: string): Promise<void> {
  const entry = { ...entryFor(change, code === "denied" ? "rejected" : "failed"), error: { code, message } };
  await appendRecord(context.instance, entry);
  await approvals.remove(context.instance, change.changeId);
}

const LAPSED = "The request has lapsed: it is more than a day old, or the guard has changed since.";

/** Journals the end of each request that nobody has decided in time. */
export async function closeOldApprovals(context: WriteContext): Promise<void> {
  for (const entry of (await approvals.all(context.instance)).filter(isTooOld)) {
    await close(context, entry.change, "conflict", "The request has lapsed: nobody decided on it within a day.");
  }
}

/** Stores the change for a person to decide, and returns its id. The caller holds its locks. */
export async function requestApproval(context: WriteContext, change: Proposal, args: unknown): Promise<string> {
  const { instance } = context;
  await closeOldApprovals(context);
  const waiting = await pendingApprovals(instance);
  const identity = ({ tool, args, diff, ttlMs, endsAt }: Proposal): string =>
    canonicalJson([tool, args, diff, endsAt ?? ttlMs]);
  const basis = basisOf(context, change, args);
  const same = waiting.find(
    (entry) =>
      identity(entry.change) === identity(change) &&
      !differenceBetween(shownOf(entry.change), shownOf(change)) &&
      (!entry.basis || sameData(entry.basis, basis)),
  );
  if (same && change.reason && !same.change.reason) {
    await approvals.write(instance, same.change.changeId, {
      ...same,
      change: { ...same.change, reason: change.reason },
    });
  }
  if (same) return same.change.changeId;
  if (waiting.length >= LIMITS.pendingApprovals) {
    throw new Failure(
      "too_large",
      `${waiting.length} changes already await approval.`,
      "Ask the owner to approve or reject some of them first.",
    );
  }
  await appendRecord(instance, entryFor(change, "pending"));
  const requestedAt = new Date().toISOString();
  await approvals.write(instance, change.changeId, { change, requestedAt, guard: guardDigest(instance), basis });
  await announceApproval(instance, change, Date.parse(requestedAt) + WAIT_MS);
  return change.changeId;
}

export async function requireApproval(instance: Instance, changeId: string): Promise<Approval> {
  const found = await approvals.read(instance, changeId);
  if (found) return found;
  const status = (await findRecord(instance, changeId))?.status;
  const message = status
    ? `Change ${changeId} awaits no approval: it is ${status}.`
    : `There is no change "${changeId}".`;
  throw new Failure("not_found", message, "`netwright approve` lists the changes that wait.");
}

/** A risk may also come from outside the change's own objects: a tag means more once a rule names it. */
async function checkStillAsShown(context: WriteContext, change: Proposal): Promise<Proposal> {
  const steps = await loadAttempts(context, change);
  const shown = textsOf(change.risks);
  for (const step of steps) {
    await readUnchanged(context, step);
    const unseen = textsOf((await assess(context, step)).risks ?? []).find((text) => !shown.includes(text));
    if (unseen)
      throw new Failure(
        "conflict",
        `The change has a risk now that it lacked when it was asked for. ${unseen}`,
        ASK_AGAIN,
      );
  }
  return judgeAgain(context, change, steps);
}

/** Applies exactly the stored change, once, provided that its objects are still as they were when it was planned. */
export async function approve(context: WriteContext, changeId: string): Promise<WriteResult> {
  await checkWritable(context);
  const asked = await requireApproval(context.instance, changeId);
  // Planned again before the lock is taken, and acted on under it, when no one else has decided meanwhile.
  const obstacle =
    asked.basis && !hasLapsed(context.instance, asked)
      ? await checkStillAsAsked(context, asked.change, asked.basis).catch(toFailure)
      : undefined;
  return asWriter(context, locksOf(context.registry, asked.change), async () => {
    const entry = await requireApproval(context.instance, changeId);
    let { change } = entry;
    try {
      if (hasLapsed(context.instance, entry)) throw new Failure("conflict", LAPSED, ASK_AGAIN);
      // A conflict of the stored objects is reported first, since it names the object.
      change = await checkStillAsShown(context, change).catch((error: unknown) => {
        throw obstacle?.code === "conflict" && toFailure(error).code !== "conflict" ? obstacle : error;
      });
      if (obstacle) throw obstacle;
    } catch (error) {
      // After any other failure, such as a credential that this shell lacks, it can still be approved.
      const { code, message } = toFailure(error);
      if (code === "conflict") await close(context, change, code, message);
      throw error;
    }
    await approvals.remove(context.instance, changeId);
    return applyProposal(context, { ...change, approvedBy: context.actor });
  });
}

export async function reject(context: WriteContext, changeId: string): Promise<void> {
  const asked = await requireApproval(context.instance, changeId);
  await withLocks(context.instance, locksOf(context.registry, asked.change), async () => {
    const { change } = await requireApproval(context.instance, changeId);
    await close(
      context,
      change,
      "denied",
      `Rejected by ${context.actor.name ?? context.actor.user} (${context.actor.via}).`,
    );
  });
}

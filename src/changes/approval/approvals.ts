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

function hasLapsed(instance: Instance, { requestedAt, guard }: Approval): boolean {
  return Date.now() - Date.parse(requestedAt) > WAIT_MS || guard !== guardDigest(instance);
}

/** Oldest first. */
export async function pendingApprovals(instance: Instance): Promise<Approval[]> {
  const waiting = (await approvals.all(instance)).filter((entry) => !hasLapsed(instance, entry));
  return waiting.toSorted((a, b) => a.requestedAt.localeCompare(b.requestedAt));
}

async function close(context: WriteContext, change: Proposal, code: string, message: string): Promise<void> {
  const entry = { ...entryFor(change, code === "denied" ? "rejected" : "failed"), error: { code, message } };
  await appendRecord(context.instance, entry);
  await approvals.remove(context.instance, change.changeId);
}

const LAPSED = "The request has lapsed: it is more than a day old, or the guard has changed since.";

/** Stores the change for a person to decide, and returns its id. The caller holds its locks. */
export async function requestApproval(context: WriteContext, change: Proposal, args: unknown): Promise<string> {
  const { instance } = context;
  for (const entry of await approvals.all(instance)) {
    if (hasLapsed(instance, entry)) await close(context, entry.change, "conflict", LAPSED);
  }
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
  await announceApproval(instance, change);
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
    await close(context, change, "denied", `Rejected by ${context.actor.user} (${context.actor.via}).`);
  });
}

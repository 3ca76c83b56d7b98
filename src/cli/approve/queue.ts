import { z } from "zod";
import { type Approval, approve, pendingApprovals, reject, requireApproval } from "../../changes/approval/approvals.js";
import { leaseText } from "../../changes/approval/wording.js";
import { actor } from "../../changes/context.js";
import { diffWithDetails } from "../../changes/plan/diff.js";
import { showExposure, shownExposure } from "../../changes/plan/exposure-diff.js";
import { textsOf, worstRisk } from "../../changes/risk.js";
import type { Runtime } from "../../server/runtime.js";

/** All that can be done with the changes that wait for a person, and so all that an approver's key can do. */
export const queueRequest = z.union([
  z.strictObject({ action: z.literal("list") }),
  z.strictObject({ action: z.enum(["show", "approve", "reject"]), changeId: z.string().max(100) }),
]);

export type QueueRequest = z.output<typeof queueRequest>;

/** The changes that wait on one instance, here or on another host. */
export type Queue = (request: QueueRequest) => Promise<unknown>;

export const waitingChange = z.object({
  changeId: z.string(),
  requestedAt: z.string(),
  actor,
  summary: z.string(),
  risks: z.array(z.string()),
  /** An earlier release on the other host does not send it. */
  worstRisk: z.string().optional(),
  warnings: z.array(z.string()),
  lease: z.string(),
  reason: z.string().optional(),
  diff: z.string(),
  exposure: shownExposure.optional(),
});

export type WaitingChange = z.output<typeof waitingChange>;

function describe({ requestedAt, change }: Approval): WaitingChange {
  return waitingChange.parse({
    ...change,
    requestedAt,
    risks: textsOf(change.risks),
    worstRisk: worstRisk(change.risks)?.text,
    warnings: textsOf(change.warnings),
    lease: leaseText(change),
    exposure: showExposure(change.exposure),
  });
}

/** `name` is the person who decides. */
export function localQueue(runtime: Runtime, name?: string): Queue {
  return async (request) => {
    const context = await runtime.context({ ...runtime.actor("cli"), name });
    if (request.action === "list") return (await pendingApprovals(context.instance)).map(describe);
    const { action, changeId } = request;
    if (action === "approve") return approve(context, changeId);
    if (action === "reject") return reject(context, changeId).then(() => ({ changeId, rejected: true }));
    const approval = await requireApproval(context.instance, changeId);
    return { ...describe(approval), diff: diffWithDetails(approval.change), exposure: undefined };
  };
}

import { setTimeout as sleep } from "node:timers/promises";
import { reportStep } from "../../instance/progress.js";
import type { Context } from "../context.js";
import { type ChangeDetail, getChange } from "../journal/history.js";
import type { JournalRecord } from "../journal/journal.js";
import { findApproval, isOnHold, lapsesAt } from "./approvals.js";

const LOOK_EVERY_MS = 100;

export const hasOutcome = ({ status }: Pick<JournalRecord, "status">): boolean =>
  status !== "pending" && status !== "started";

/** Why nobody can approve a request that the journal still calls pending. */
async function obstacleTo({ instance }: Context, changeId: string): Promise<string | undefined> {
  const request = await findApproval(instance, changeId);
  if (!request) return undefined;
  if (Date.now() > lapsesAt(request))
    return "The request has lapsed, since nobody decided on it within a day. Ask again.";
  if (isOnHold(instance, request)) return "The request cannot be approved, since the guard has been edited. Ask again.";
  return undefined;
}

/** A change's record, once it has an outcome or `waitMs` has passed. */
export async function followChange(
  context: Context,
  changeId: string,
  waitMs: number,
): Promise<ChangeDetail & { warnings?: string[] }> {
  const { instance, signal } = context;
  const deadline = performance.now() + waitMs;
  let change = await getChange(instance, changeId);
  while (!hasOutcome(change)) {
    const obstacle = await obstacleTo(context, changeId);
    if (obstacle) return { ...change, warnings: [obstacle] };
    if (performance.now() >= deadline) break;
    reportStep(change.status === "pending" ? "Waiting for a person to decide" : "Applying the change");
    await sleep(LOOK_EVERY_MS, undefined, { signal });
    // The journal has nothing new on it for as long as the request is stored.
    if (!(await findApproval(instance, changeId))) change = await getChange(instance, changeId);
  }
  return change;
}

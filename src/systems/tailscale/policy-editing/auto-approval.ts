import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import { risk, type Risk } from "../../../changes/risk.js";
import { attempt, Failure } from "../../../errors.js";
import { isHeadscale } from "../backend.js";
import { routesKind, sortedSet } from "../kinds/devices.js";
import { autoApprovedRoutes, describeRoutes, type DeviceRoutes } from "../policy/index.js";
import { accessState, readMembers } from "../tailnet.js";
import { effectOf, stagedPolicy } from "./batch.js";
import { withEffect } from "./effect.js";
import { policyKind } from "./kinds.js";

// Whenever its policy is written, Headscale approves every advertised route that `autoApprovers` cover, even one that
// an admin has withdrawn.

/** The routes that writing this policy would approve, after the writes planned so far. */
async function approvedBy(context: Context, draft: Draft, policy: string): Promise<DeviceRoutes[]> {
  if (!/approvers/i.test(policy)) return [];
  const members = withEffect(await readMembers(context), await effectOf(draft));
  return autoApprovedRoutes(accessState(policy, members), "pendingRoutes");
}

/**
 * Makes those approvals steps of the change, so that an undo or the end of a lease withdraws them. Call it before the
 * policy is set: as the first steps they are undone last, after the policy write that would approve them again.
 */
export async function planAutoApprovals(context: Context, draft: Draft, policy: string): Promise<Risk[]> {
  const approvals = isHeadscale(context) ? await approvedBy(context, draft, policy) : [];
  // A step cannot be put before a replacement that is in the batch already.
  for (const { id, routes } of draft.staged(policyKind).length > 0 ? [] : approvals) {
    const approved = (await draft.read(routesKind, { id }))?.routes ?? [];
    await draft.set(routesKind, { id }, { routes: sortedSet([...approved, ...routes]) });
  }
  return approvals.map(({ name, routes }) =>
    risk(
      "widens_access",
      `Headscale applies "autoApprovers" at every policy write, so this also approves ${describeRoutes(routes)} via ${name}.`,
    ),
  );
}

/** For a change of a device's routes: those that it leaves unapproved only until the next policy write. */
export async function reapprovalWarnings(context: Context, draft: Draft, deviceId: string): Promise<string[]> {
  if (!isHeadscale(context)) return [];
  const approvals = await attempt(async () => approvedBy(context, draft, await stagedPolicy(draft)));
  return (approvals instanceof Failure ? [] : approvals)
    .filter(({ id }) => id === deviceId)
    .map(
      ({ name, routes }) =>
        `"autoApprovers" covers ${describeRoutes(routes)} via ${name}, so Headscale approves it again at the next policy write, or when the device advertises it again. Remove the approver with tailscale_acl_edit.`,
    );
}

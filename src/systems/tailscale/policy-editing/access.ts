import type { Context } from "../../../changes/context.js";
import type { Assessment } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { attempt, Failure } from "../../../errors.js";
import { backendOf } from "../backend.js";
import { callerPath, mayCutCaller } from "../caller.js";
import { autoApprovedRoutes, describeRoutes, judgeChange } from "../policy/index.js";
import type { AccessDiff, AccessState } from "../policy/types.js";
import { accessState, type Members, readMembers } from "../tailnet.js";
import { type Batch, type Effect, membersAfter } from "./effect.js";

/** Few enough for a plan to have room for its diff as well. */
const GROUPS_IN_A_PLAN = 10;

export interface AccessReport extends AccessDiff {
  /** Lock-outs, and what could not be taken into account. */
  warnings: string[];
  locksOut: boolean;
  /** The lock-out of the caller, if that is one of them. */
  cutsCaller?: string;
}

const ALLOW_ALL = {
  ends: "Allow-all ends: until now every device could reach everything, and after this change only what a rule allows.",
  begins: "Allow-all begins: after this change every device can reach everything.",
};

/** Neither server withdraws a route when its auto approver goes. */
function lastingApprovals(old: AccessState, next: AccessState): string[] {
  const stillCovered = new Map(autoApprovedRoutes(next, "routes").map(({ id, routes }) => [id, routes]));
  return autoApprovedRoutes({ ...next, policy: old.policy }, "routes").flatMap(({ id, name, routes }) => {
    const left = routes.filter((route) => !stillCovered.get(id)?.includes(route));
    if (left.length === 0) return [];
    return `Removing an auto approver does not withdraw a route: ${describeRoutes(left)} via ${name} stays approved until the device's routes are set.`;
  });
}

/** One side of a change. */
export interface Side {
  text: string;
  members: Members;
}

export function compareSides(context: Context, before: Side, after: Side, limit?: number): AccessReport {
  const old = accessState(before.text, before.members);
  const next = accessState(after.text, after.members);
  // The engine reads a tailnet that both sides share only once.
  if (before.members === after.members) next.tailnet = old.tailnet;
  const { diff, lockouts, cutsCaller } = judgeChange(old, next, { limit, caller: callerPath(context) });
  const { usersUnknown } = before.members;
  const warnings = [
    ...lockouts,
    ...(diff.allowAll ? [ALLOW_ALL[diff.allowAll]] : []),
    ...(before.text === after.text ? [] : lastingApprovals(old, next)),
    ...(usersUnknown ? [`netwright cannot tell whether this locks the admins out. ${usersUnknown}`] : []),
  ];
  return { ...diff, warnings, locksOut: lockouts.length > 0, cutsCaller };
}

/** Without `from`, the change starts from the stored policy. */
async function reportOn(context: Context, effect: Effect, from?: string): Promise<AccessReport> {
  const [text, members] = await Promise.all([from ?? storedText(context), readMembers(context)]);
  const after = { text: effect.policy ?? text, members: membersAfter(members, effect) };
  return compareSides(context, { text, members }, after, GROUPS_IN_A_PLAN);
}

async function storedText(context: Context): Promise<string> {
  return (await backendOf(context).policy()).text;
}

interface AccessChange {
  /** What is changed, such as "the tags of web". */
  subject: string;
  effect: Effect;
  /** The policy that it starts from, if that is at hand. */
  from?: string;
  batch: Batch;
}

/** The access diff and the lock-outs of a write, or of the whole batch that it is in. */
export async function assessAccess(context: Context, change: AccessChange): Promise<Assessment> {
  const { batch } = change;
  if (batch === "elsewhere") return {};
  const subject = batch ? "the tailnet" : change.subject;
  const report = await attempt(() =>
    batch ? reportOn(context, batch) : reportOn(context, change.effect, change.from),
  );
  if (report instanceof Failure) {
    const unknown = `Who gains or loses access by the change to ${subject} is unknown: ${report.message}`;
    const cutsCaller = mayCutCaller(context, "its effect is unknown.");
    return { risks: [risk("unknown_effect", unknown)], warnings: [unknown], cutsCaller };
  }
  const { warnings, locksOut, cutsCaller, ...access } = report;
  const widens = access.widens
    ? [risk("widens_access", `The change to ${subject} widens access. ${access.summary}`)]
    : [];
  const doubts = access.incomplete
    ? [
        `The change to ${subject} may do more than is shown: some entries of the policy have errors or are not understood.`,
      ]
    : [];
  const allowAll = access.allowAll ? [risk("network_wide", ALLOW_ALL[access.allowAll])] : [];
  const lockOuts = locksOut ? warnings.map((text) => risk("lock_out", text)) : allowAll;
  return {
    risks: [...widens, ...doubts.map((text) => risk("unknown_effect", text)), ...lockOuts],
    warnings: [...warnings, ...doubts],
    cutsCaller,
    details: { access: { of: subject, ...access } },
  };
}

/** Whether two changes of policy, each `[from, to]`, grant and remove the same access, ignoring line numbers. */
export async function haveSameEffect(context: Context, ...changes: [string, string][]): Promise<boolean> {
  const members = await readMembers(context);
  const shown = changes.map(([from, to]) => {
    const { notes: _notes, ...report } = compareSides(context, { text: from, members }, { text: to, members });
    return JSON.stringify(report, (key, value: unknown) => (key === "rule" || key === "line" ? undefined : value));
  });
  return new Set(shown).size === 1;
}

/** `more` wins where both have a reason for being irreversible, or details. */
export function joinAssessments(first: Assessment, more: Assessment): Assessment {
  return {
    ...first,
    ...more,
    cutsCaller: first.cutsCaller ?? more.cutsCaller,
    risks: [...(first.risks ?? []), ...(more.risks ?? [])],
    warnings: [...(first.warnings ?? []), ...(more.warnings ?? [])],
  };
}

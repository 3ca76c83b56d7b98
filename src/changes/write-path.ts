import { Failure, messageOf, toFailure } from "../errors.js";
import { repairInterruptedSaves } from "../host/managed-file.js";
import { logLine } from "../secrets/scrub.js";
import { applyProposal, type WriteResult } from "./apply/apply.js";
import { requestApproval } from "./approval/approvals.js";
import { forgetPreview, holdToPreview, shownOf } from "./approval/previews.js";
import { judgeStanding, STANDING, type Verdict } from "./approval/standing.js";
import { guardOf } from "./guard/guard.js";
import { checkWritable } from "./guard/writable.js";
import { appendRecord, lastRecord } from "./journal/journal.js";
import { ownTerms } from "./leases/keep-up.js";
import { locksOf } from "./locks.js";
import { clip } from "./plan/diff.js";
import { Draft } from "./plan/draft.js";
import { showExposure } from "./plan/exposure-diff.js";
import { propose, type WriteRequest } from "./plan/plan.js";
import { argsForJournal, newChangeId, type Proposal } from "./proposal.js";
import { asWriter } from "./recovery/recovery.js";
import { textsOf } from "./risk.js";
// The way of every write, from a tool's call to its result:
//
// 1. `checkWritable`: the settings are valid, and the guard is there.
// 2. `propose` (plan/) runs the tool's plan on a draft, and works out the diff, the risks and the change of the map.
//    It refuses a change that breaks one of the owner's rules. A dry run ends here.
// 3. `asWriter` (recovery/) takes the locks of the systems concerned. If anything was written meanwhile, it plans again.
// 4. A risky change needs `confirm`, and under `guard.approval: human` it is stored for a person (approval/),
//    unless `guard.autoApprove` covers it.
// 5. `applyProposal` (apply/) records the intent, writes, activates, verifies and records the outcome.
import type { WriteContext } from "./write-context.js";

/** `reason` is why the caller wants it, which has no part in the plan. */
type WriteCall = WriteRequest & Pick<Proposal, "reason">;

function preview(change: Proposal): WriteResult {
  const { details, summary, diff, exposure, risks, warnings } = change;
  const [lease] = change.steps.length > 0 ? ownTerms(change) : [];
  return {
    ...(lease && { expiresAt: lease.expiresAt }),
    ...details,
    summary,
    applied: false,
    diff,
    exposure: showExposure(exposure),
    risks: risks.length > 0 ? textsOf(risks) : undefined,
    warnings: warnings.length > 0 ? textsOf(warnings) : undefined,
  };
}

/** A change may write no object and still alter what happens later, as when it ends a lease that another hides. */
const changesNothing = ({ steps, timelines = [] }: Proposal): boolean => steps.length + timelines.length === 0;

function alreadyHolds(change: Proposal): WriteResult {
  return { ...preview(change), summary: `No change needed: ${change.summary}`, risks: undefined };
}

/** `byPerson`: a person at the command line or the console asked for this very change, and is its approver. */
async function decideAndApply(
  context: WriteContext,
  request: WriteRequest,
  change: Proposal,
  byPerson: boolean,
): Promise<WriteResult> {
  const { applied: _applied, ...shown } = preview(change);
  holdToPreview(context, request, shown);
  if (changesNothing(change)) return alreadyHolds(change);
  if (change.risks.length > 0 && !request.confirm) {
    const message = `This change needs confirming. ${clip(textsOf(change.risks).join(" "), 1500)}`;
    throw new Failure(
      "confirmation_required",
      message,
      "Check the diff, then repeat the call with confirm: true.",
      shown,
    );
  }
  const human = change.risks.length > 0 && guardOf(context.instance).approval === "human";
  const whyPerson = change.uncheckedRule ?? (human ? "guard.approval is human" : undefined);
  const mayStand = human && !byPerson && !change.uncheckedRule;
  const { coveredBy, advice }: Verdict = mayStand ? await judgeStanding(context.instance, change) : {};
  if (coveredBy) change = { ...change, approvedBy: { user: context.actor.user, via: STANDING, name: coveredBy } };
  if (whyPerson && !byPerson && !coveredBy) {
    const changeId = await requestApproval(context, change, request.args);
    forgetPreview(context, request);
    throw new Failure(
      "approval_pending",
      `This change waits for a person (${whyPerson}). Its id is ${changeId}.${advice ? ` ${advice}` : ""}`,
      `Ask them to run "netwright approve ${changeId}" on the server, or to use the console; that applies it. audit_get with wait: "10m" returns once they have decided.`,
      { ...shown, changeId, approvalId: changeId },
    );
  }
  context.signal?.throwIfAborted();
  return applyProposal(context, change);
}

/** A plan or its failure, with the locks under which it holds. */
async function attemptPlan(
  context: WriteContext,
  request: WriteRequest,
): Promise<{ outcome: Proposal | Failure; locks: string[] }> {
  const draft = new Draft(context);
  const outcome = await propose(context, request, draft).catch(toFailure);
  if (outcome instanceof Failure && ["unavailable", "upstream_error", "denied"].includes(outcome.code)) throw outcome;
  return {
    outcome,
    locks: [
      ...draft.kinds.map((kind) => context.registry.lockOf(kind)),
      ...(outcome instanceof Failure ? [] : locksOf(context.registry, outcome)),
    ],
  };
}

/** Plans without a lock, so that a slow system holds up no other. If anything was written meanwhile, it plans again. */
async function planAndApply(context: WriteContext, request: WriteCall, byPerson: boolean): Promise<WriteResult> {
  const { instance } = context;
  await repairInterruptedSaves(instance);
  const journalEnd = async (): Promise<string | undefined> => (await lastRecord(instance))?.hash;
  const plannedAt = await journalEnd();
  let plan = await attemptPlan(context, request);
  for (let held = plan.locks; ; held = [...held, ...plan.locks]) {
    const result = await asWriter(context, held, async () => {
      if ((await journalEnd()) !== plannedAt) plan = await attemptPlan(context, request);
      if (plan.locks.some((name) => !held.includes(name))) return undefined;
      if (plan.outcome instanceof Failure) throw plan.outcome;
      return decideAndApply(context, request, { ...plan.outcome, reason: request.reason }, byPerson);
    });
    if (result) return result;
  }
}

/** Every write goes through here: guard, plan, confirm, record intent, apply, verify, record outcome. */
export async function runWrite(
  context: WriteContext,
  request: WriteCall,
  { byPerson = false } = {},
): Promise<WriteResult> {
  try {
    await checkWritable(context, request);
    if (!request.dryRun) {
      const result = await planAndApply(context, request, byPerson);
      forgetPreview(context, request);
      return result;
    }
    const change = await propose(context, request);
    holdToPreview(context, request, shownOf(change));
    if (changesNothing(change)) return alreadyHolds(change);
    const shown = preview(change);
    const ends =
      change.ttlMs === undefined ? [] : [`Made now, this change would undo itself at ${String(shown.expiresAt)}.`];
    return {
      ...shown,
      warnings: ends.length > 0 ? [...(shown.warnings ?? []), ...ends] : shown.warnings,
      dryRun: true,
    };
  } catch (error) {
    const failure = toFailure(error);
    // A failure with a change id is in the journal already.
    const unrecorded = failure.details.changeId === undefined;
    if (unrecorded && (!request.dryRun || failure.code === "denied")) {
      await recordRefusal(context, request.tool, request.args, failure, request.reason);
    }
    throw failure;
  }
}

/** Journals a write that ended before its intent. The caller's error matters more than a failure to do so. */
export async function recordRefusal(
  context: WriteContext,
  tool: string,
  args: unknown,
  failure: Failure,
  reason?: string,
): Promise<void> {
  const { code, details } = failure;
  const message = clip(failure.message, 2000);
  await appendRecord(context.instance, {
    changeId: newChangeId(),
    status: code === "unavailable" || code === "upstream_error" ? "failed" : "refused",
    tool,
    summary: typeof details.summary === "string" ? details.summary : message,
    actor: context.actor,
    // In arguments that make no sense, a secret may stand under any name.
    args: code === "invalid_input" ? {} : argsForJournal(args),
    diff: typeof details.diff === "string" ? clip(details.diff, 16_000) : undefined,
    reason,
    error: { code, message },
  }).catch((error: unknown) => logLine(`A refused call to ${tool} could not be journalled: ${messageOf(error)}`));
}

import { Failure } from "../../errors.js";
import { withSameReads } from "../../instance/same-reads.js";
import type { Assessment } from "../kind.js";
import { leaseWarnings } from "../leases/assess.js";
import { cutByExposure, guardAgainstLockOut } from "../leases/lock-out.js";
import { argsForJournal, isLeaseEnd, newChangeId, type Proposal } from "../proposal.js";
import { asWarning, risk } from "../risk.js";
import { type Step, storeStep } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { diffOf } from "./diff.js";
import { Draft } from "./draft.js";
import { judgeEffect } from "./effect.js";
import { mergeFields } from "./fields.js";

/** What a tool says about the steps that it put in the draft. */
export interface Plan extends Omit<Assessment, "irreversible"> {
  /** In the imperative, since it is shown before and after: "Route api.test to localhost:3000". */
  summary: string;
  /** Other tools whose permission the change takes. */
  tools?: string[];
  undoes?: string;
  /** When it undoes several changes: those after the one in `undoes`. */
  alsoUndoes?: string[];
  /** The locks that it needs besides those of its steps. */
  locks?: string[];
}

export interface WriteRequest {
  tool: string;
  args: unknown;
  dryRun?: boolean;
  confirm?: boolean;
  ttlMs?: number;
  /** When the ttl was given as a date: that time, and what to tell of how it was read. */
  endsAt?: string;
  ttlNote?: string;
  /** A section of netwright.yaml whose mistakes do not stop this write. */
  worksWithBroken?: string;
  plan(draft: Draft): Promise<Plan>;
}

export async function assess(context: WriteContext, step: Step): Promise<Assessment> {
  const { kind, ref, after } = step;
  const { risks = [], warnings = [], ...rest } = (await kind.assess?.(step, context)) ?? {};
  const object = { kind: kind.name, ref };
  const all = [
    ...(after === null && !kind.harmless ? [risk("deletes", `It deletes ${kind.label(ref)}.`)] : []),
    ...risks,
    ...(rest.irreversible ? [risk("irreversible", `It cannot be undone: ${rest.irreversible}`)] : []),
  ];
  return {
    ...rest,
    risks: all.map((each) => ({ ...each, object })),
    warnings: warnings.map((each) => ({ ...asWarning(each), object })),
  };
}

/** Reads fresh state and works out the steps, their diff and their risks. Writes nothing. */
export async function propose(
  context: WriteContext,
  request: WriteRequest,
  draft = new Draft(context),
): Promise<Proposal> {
  const plan = await request.plan(draft);
  draft.endWrite();
  const { steps } = draft;
  const ofSteps: Assessment[] = [];
  await withSameReads(async () => {
    for (const step of steps) ofSteps.push(await assess(context, step));
  });
  const all: Assessment[] = [plan, { warnings: draft.warningsAtEnd.flatMap((warn) => warn()) }, ...ofSteps];

  const irreversible = ofSteps.find((assessment) => assessment.irreversible)?.irreversible;
  if (request.ttlMs !== undefined && irreversible) {
    throw new Failure("invalid_input", `"ttl" needs a change that can be undone, and this one cannot: ${irreversible}`);
  }
  const changeId = newChangeId();
  const { moves } = draft;
  const undoing = { undoes: plan.undoes, alsoUndoes: plan.alsoUndoes };
  const effect = await judgeEffect(context, { ...request, changeId, steps, moves, ...undoing });
  all.splice(1, 0, effect);
  const cutsCaller = all.find((assessment) => assessment.cutsCaller)?.cutsCaller ?? cutByExposure(context, effect);
  const { ttlMs, endsAt, cutConnection, ...ofLockOut } = guardAgainstLockOut(context, request, {
    cutsCaller,
    irreversible,
  });
  all.push(ofLockOut, { warnings: request.ttlNote ? [request.ttlNote] : [] });
  if (!isLeaseEnd(request)) {
    const texts = await leaseWarnings(context, draft, { changeId, steps, moves, ttlMs, ...undoing });
    all.push({ warnings: texts.map((text) => ({ code: "lease", text })) });
  }
  return {
    changeId,
    tool: request.tool,
    tools: [...new Set([request.tool, ...(plan.tools ?? [])])],
    args: argsForJournal(request.args),
    actor: context.actor,
    summary: plan.summary,
    steps: steps.map((step, index) => ({ ...storeStep(step), irreversible: ofSteps[index]?.irreversible })),
    diff: diffOf(steps),
    risks: all.flatMap(({ risks = [] }) => risks),
    warnings: all.flatMap(({ warnings = [] }) => warnings.map(asWarning)),
    details: mergeFields(all.map(({ details }) => details)),
    ttlMs,
    endsAt,
    cutConnection,
    moves: moves.length > 0 ? moves : undefined,
    locks: [...(plan.locks ?? []), ...effect.locks],
    exposure: effect.exposure,
    uncheckedRule: effect.uncheckedRule,
    ...undoing,
    finalSteps: irreversible ? draft.writtenWith(steps.filter((_, index) => ofSteps[index]?.irreversible)) : undefined,
  };
}

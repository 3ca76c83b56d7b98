import { Failure } from "../errors.js";
import type { Context } from "./context.js";
import { diffOf } from "./diff.js";
import { Draft } from "./draft.js";
import { mergeFields } from "./fields.js";
import type { Assessment } from "./kind.js";
import { argsForJournal, newChangeId, type Proposal } from "./proposal.js";
import { lastChangeOf, revisions } from "./revisions.js";
import { type Step, storeStep } from "./step.js";

/** What a tool says about the steps that it put in the draft. */
export interface Plan extends Omit<Assessment, "irreversible"> {
  /** In the imperative, since it is shown before and after: "Route api.test to localhost:3000". */
  summary: string;
  /** Other tools whose permission the change takes. */
  tools?: string[];
  undoes?: string;
}

export interface WriteRequest {
  tool: string;
  args: unknown;
  dryRun?: boolean;
  confirm?: boolean;
  ttlMs?: number;
  plan(draft: Draft): Promise<Plan>;
}

export async function assess(context: Context, step: Step): Promise<Assessment> {
  const { kind, ref, after } = step;
  const { risks = [], ...rest } = (await kind.assess?.(step, context)) ?? {};
  return {
    ...rest,
    risks: [
      ...(after === null && !kind.harmless ? [`It deletes ${kind.label(ref)}.`] : []),
      ...risks,
      ...(rest.irreversible ? [`It cannot be undone: ${rest.irreversible}`] : []),
    ],
  };
}

/** A lease undoes only what is still as its change left it, so a later write outlives it or holds it up. */
async function assessLease(
  { instance }: Context,
  step: Step,
  changes: boolean,
  { undoes, ttlMs }: Pick<Proposal, "undoes" | "ttlMs">,
): Promise<Assessment> {
  const last = await lastChangeOf(instance, step.kind.name, step.ref);
  if (!last?.expiresAt) return {};
  const undone = last.changeId === undoes;
  if (ttlMs === undefined && (undone || step.after === null)) return {};
  const lease = `The lease of change ${last.changeId} on ${step.kind.label(step.ref)} ends at ${last.expiresAt}`;
  if (!changes) return { warnings: [`${lease}, and still holds. Undo that change first to set another.`] };
  const stacked = ttlMs !== undefined && !undone;
  if (stacked && Date.now() + ttlMs <= Date.parse(last.expiresAt)) return {};
  const note = [
    stacked
      ? `${lease}, but will wait for the end of this change's own.`
      : `${lease}, but after this change it will no longer undo itself.`,
  ];
  return (await revisions.read(instance, last.changeId))?.risky ? { risks: note } : { warnings: note };
}

/** Reads fresh state and works out the steps, their diff and their risks. Writes nothing. */
export async function propose(context: Context, request: WriteRequest): Promise<Proposal> {
  const draft = new Draft(context);
  const plan = await request.plan(draft);
  const { steps } = draft;
  const ofSteps: Assessment[] = [];
  for (const step of steps) ofSteps.push(await assess(context, step));
  const all: Assessment[] = [plan, ...ofSteps];
  const change = { undoes: plan.undoes, ttlMs: request.ttlMs };
  for (const step of draft.touched) all.push(await assessLease(context, step, steps.includes(step), change));

  const irreversible = ofSteps.find((assessment) => assessment.irreversible)?.irreversible;
  if (request.ttlMs !== undefined && irreversible) {
    throw new Failure("invalid_input", `"ttl" needs a change that can be undone, and this one cannot: ${irreversible}`);
  }
  const unleased = request.ttlMs !== undefined && steps.length === 0 ? ["Nothing changed, so no lease was set."] : [];
  return {
    changeId: newChangeId(),
    tool: request.tool,
    tools: [...new Set([request.tool, ...(plan.tools ?? [])])],
    args: argsForJournal(request.args),
    actor: context.actor,
    summary: plan.summary,
    steps: steps.map((step, index) => ({ ...storeStep(step), irreversible: ofSteps[index]?.irreversible })),
    diff: diffOf(steps),
    risks: [...new Set(all.flatMap(({ risks = [] }) => risks))],
    warnings: [...new Set([...all.flatMap(({ warnings = [] }) => warnings), ...unleased])],
    details: mergeFields(all.map(({ details }) => details)),
    ttlMs: request.ttlMs,
    undoes: plan.undoes,
  };
}

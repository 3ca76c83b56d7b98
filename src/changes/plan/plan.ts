import { Failure } from "../../errors.js";
import { withSameReads } from "../../instance/same-reads.js";
import { type Audience, widestFirst } from "../../routes/audience.js";
import { rowsInBreach } from "../guard/rule-checks.js";
import type { Assessment } from "../kind.js";
import { leaseWarnings } from "../leases/assess.js";
import { timelinesAfter } from "../leases/follow.js";
import { cutByExposure, guardAgainstLockOut } from "../leases/lock-out.js";
import { hasSameFuture } from "../leases/timeline.js";
import { argsForJournal, newChangeId, type Proposal, LEASE_KIND } from "../proposal.js";
import { asWarning, risk, type Risk } from "../risk.js";
import { type Step, storeStep } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { diffOf } from "./diff.js";
import { Draft } from "./draft.js";
import { judgeEffect, observeEffect } from "./effect.js";
import type { ExposureDiff } from "./exposure-diff.js";
import { mergeFields } from "./fields.js";

/** What a tool says about the steps that it put in the draft. */
export interface Plan
  extends
    Omit<Assessment, "irreversible">,
    Pick<Proposal, "revives" | "endsLease" | "closing" | "mayReopen" | "byObject" | "cutConnections"> {
  /** In the imperative, since it is shown before and after: "Route api.test to localhost:3000". */
  summary: string;
  /** The summary gains the entries that the change keeps open, which only its judging finds. */
  namesOpenRows?: boolean;
  /** Other tools whose permission the change takes. */
  tools?: string[];
  undoes?: string;
  /** When it undoes several changes: those after the one in `undoes`. */
  alsoUndoes?: string[];
  /** The locks that it needs besides those of its steps. */
  locks?: string[];
  /** The audiences for which each entry that goes down is a risk. */
  outageRisks?: readonly Audience[];
  /** The sorts of risk that were confirmed with an earlier change, and are not asked about again. */
  confirmedRisks?: readonly Risk["code"][];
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

const MOST_OUTAGES = 10;

function outageRisks(diff: ExposureDiff | undefined, audiences: readonly Audience[] = []): Risk[] {
  const reopened = new Set(diff?.opened.map(({ entry }) => entry));
  const closed = (diff?.closed ?? []).filter(
    ({ audience, entry, stillServed }) => audiences.includes(audience) && !stillServed && !reopened.has(entry),
  );
  const rows = [...new Map(closed.toSorted(widestFirst).map((row) => [row.entry, row])).values()];
  const named = rows
    .slice(0, MOST_OUTAGES)
    .map((row) => risk("outage", `${row.entry} (${row.audience}) goes down.`, row));
  const more = rows.length - MOST_OUTAGES;
  return more > 0 ? [...named, risk("outage", `So do ${more} more entries.`)] : named;
}

function withEntries(summary: string, openRows: Proposal["openRows"] = []): string {
  const [first, ...others] = new Set(openRows.map(({ row }) => row.entry));
  return first ? `${summary}, open at ${first}${others.length > 0 ? ` and ${others.length} more` : ""}` : summary;
}

/** Nobody should be asked to confirm or approve a change that cannot be saved. */
async function checkFilesWritable({ instance, registry }: WriteContext, steps: readonly Step[]): Promise<void> {
  const checked = new Set<string>();
  for (const { kind, ref } of steps.filter((step) => step.kind.type === "file")) {
    const place = JSON.stringify([kind.name, registry.settingsPath(instance, kind.name, ref)]);
    if (!checked.has(place)) await registry.checkFileWritable?.(instance, kind.name, ref);
    checked.add(place);
  }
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
  // What must be closed is tried whatever its file, since there may be another way to close it.
  if (!plan.closing && !plan.endsLease) await checkFilesWritable(context, steps);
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
  const { undoes, alsoUndoes, endsLease, closing, mayReopen } = plan;
  for (const [id, line] of steps.length === 0 ? draft.timelines : [])
    if (hasSameFuture(await context.registry.kind(line.after.kind), line)) draft.timelines.delete(id);
  // With a ttl, an undo is one more layer on its objects, and leaves those below as they are.
  const leaseFields = (ttlMs?: number): Pick<Proposal, "timelines" | "revives"> =>
    ttlMs === undefined && draft.timelines.size > 0
      ? { timelines: [...draft.timelines.values()], revives: plan.revives }
      : {};
  const movesLease = steps.some(({ kind }) => kind.name === LEASE_KIND);
  if (request.ttlMs !== undefined && movesLease)
    throw new Failure(
      "invalid_input",
      '"ttl" cannot be given to a change of a lease itself. lease_update sets its end.',
    );
  const asked = {
    changeId,
    moves,
    mayReopen,
    ttlMs: request.ttlMs,
    endsAt: request.endsAt,
    ...leaseFields(request.ttlMs),
  };
  const lines = await timelinesAfter(context, asked, steps);
  const effect = closing ? await observeEffect(context, steps) : await judgeEffect(context, { ...asked, steps, lines });
  all.splice(1, 0, effect, { risks: outageRisks(effect.exposure, plan.outageRisks) });
  const cutsCaller = all.find((assessment) => assessment.cutsCaller)?.cutsCaller ?? cutByExposure(context, effect);
  const { ttlMs, endsAt, cutConnection, ...ofLockOut } = guardAgainstLockOut(context, request, {
    cutsCaller: closing ? undefined : cutsCaller,
    irreversible: irreversible ?? (movesLease ? "It changes a lease." : undefined),
  });
  all.push(ofLockOut, { warnings: request.ttlNote ? [request.ttlNote] : [] });
  const texts = endsLease || closing ? [] : await leaseWarnings(context, draft, { ...asked, ttlMs, lines });
  all.push({ warnings: texts.map((text) => ({ code: "lease", text })) });
  return {
    changeId,
    tool: request.tool,
    tools: [...new Set([request.tool, ...(plan.tools ?? [])])],
    args: argsForJournal(request.args),
    actor: context.actor,
    summary: plan.namesOpenRows ? withEntries(plan.summary, effect.openRows) : plan.summary,
    steps: steps.map((step, index) => ({ ...storeStep(step), irreversible: ofSteps[index]?.irreversible })),
    diff: diffOf(steps),
    risks: all.flatMap(({ risks = [] }) => risks).filter(({ code }) => !plan.confirmedRisks?.includes(code)),
    warnings: all.flatMap(({ warnings = [] }) => warnings.map(asWarning)),
    details: mergeFields(all.map(({ details }) => details)),
    ttlMs,
    endsAt,
    cutConnection,
    moves: moves.length > 0 ? moves : undefined,
    locks: [...(plan.locks ?? []), ...effect.locks, ...lines.map(({ after }) => context.registry.lockOf(after.kind))],
    exposure: effect.exposure,
    uncheckedRule: effect.uncheckedRule,
    openRows: effect.openRows,
    excusedRows: endsLease ? undefined : rowsInBreach(context.instance, effect.exposure),
    together: draft.together,
    byObject: plan.byObject,
    cutConnections: plan.cutConnections,
    undoes,
    alsoUndoes,
    endsLease,
    closing,
    mayReopen,
    ...leaseFields(ttlMs),
    finalSteps: irreversible ? draft.writtenWith(steps.filter((_, index) => ofSteps[index]?.irreversible)) : undefined,
  };
}

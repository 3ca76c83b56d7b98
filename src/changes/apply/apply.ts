import { Failure, messageOf, toFailure } from "../../errors.js";
import { isRecord, sameData } from "../../formats/data.js";
import { appendTo } from "../../formats/maps.js";
import { isSecretName } from "../../secrets/mask.js";
import { secretWarnings } from "../guard/secrets.js";
import { appendRecord } from "../journal/journal.js";
import { type Liveness, notLive, sameState, viewOf } from "../kind.js";
import { type TimelineChange, refsOf } from "../leases/timeline.js";
import { diffOf } from "../plan/diff.js";
import { showExposure } from "../plan/exposure-diff.js";
import { mergeFields } from "../plan/fields.js";
import { entryFor, type Proposal } from "../proposal.js";
import { inFlight } from "../recovery/in-flight.js";
import { textsOf } from "../risk.js";
import { loadStep, type Step, storeStep, keyOf, loadSteps, objectKey } from "../step.js";
// Carries out a proposal. First the change is stored under state/in-flight and its intent is journalled, so that
// recovery can finish it after a crash. Then each object is read again and written, each program is reloaded once after
// its last step, and the running system is asked whether the change is live. If any of that fails, abandon.ts rolls the
// change back. Otherwise outcome.ts stores what undo and leases need.
import type { WriteContext } from "../write-context.js";
import { abandon, mayHaveHappened, mayLandLate } from "./abandon.js";
import { activationGroups, mergeLiveness, putInEffect } from "./activate.js";
import { inRuns } from "./bulk.js";
import { recordApplied } from "./outcome.js";
import type { AttemptedStep } from "./rollback.js";

export interface WriteResult {
  summary: string;
  applied: boolean;
  changeId?: string;
  diff: string;
  live?: boolean;
  warnings?: string[];
  [detail: string]: unknown;
}

export async function loadAttempts(context: WriteContext, change: Proposal): Promise<AttemptedStep[]> {
  return Promise.all(
    change.steps.map(async (step) => ({ ...(await loadStep(context, step)), irreversible: step.irreversible })),
  );
}

export function withSteps(change: Proposal, steps: readonly AttemptedStep[]): Proposal {
  return { ...change, steps: steps.map((step) => ({ ...storeStep(step), irreversible: step.irreversible })) };
}

/** The object's state now, provided that it is still the one that the step starts from. */
export async function readUnchanged(context: WriteContext, { kind, ref, before }: Step): Promise<unknown> {
  const current = kind.type === "action" ? before : await kind.read(ref, context);
  if (sameState(kind, current, before)) return current;
  throw new Failure(
    "conflict",
    `Someone else has changed ${kind.label(ref)} since this change was planned.`,
    "The diff shows what they changed. Read it again, and repeat the call if it is still wanted.",
    { diff: diffOf([{ kind, ref, before, after: current }]) },
  );
}

/** Whether the system took a write and shows no sign of it. A secret may be one that is never read back. */
function wasIgnored({ kind, before, after }: Step, intended: unknown): boolean {
  const readable = (state: unknown): unknown => {
    const view = viewOf(kind, state);
    return isRecord(view) ? Object.fromEntries(Object.entries(view).filter(([key]) => !isSecretName(key))) : view;
  };
  return sameState(kind, before, after) && !sameData(readable(before), readable(intended));
}

/** How far a change has come. */
interface Progress {
  attempted: AttemptedStep[];
  written: AttemptedStep[];
  observed: Liveness[];
  results: (Record<string, unknown> | undefined)[];
}

async function writeStep(
  context: WriteContext,
  change: Proposal,
  steps: AttemptedStep[],
  step: AttemptedStep,
  progress: Progress,
): Promise<void> {
  const { kind, after: intended } = step;
  step.before = await readUnchanged(context, step);
  progress.attempted.push(step);
  const written = await kind.write(step, context).catch((error: unknown) => {
    step.mayLand = mayLandLate(toFailure(error));
    if (!mayHaveHappened(step, toFailure(error))) progress.attempted.pop();
    throw error;
  });
  const plannedKey = keyOf(step);
  step.ref = written?.ref ?? step.ref;
  if (keyOf(step) !== plannedKey) change.chosenKeys = { ...change.chosenKeys, [plannedKey]: keyOf(step) };
  step.revert = written?.revert;
  step.invalidBefore = written?.invalidBefore;
  if (written?.ref !== undefined) await inFlight.write(context.instance, change.changeId, withSteps(change, steps));
  if (kind.type !== "action") step.after = await kind.read(step.ref, context);
  progress.written.push(step);
  progress.results.push(written?.result);
  progress.observed.push({ live: true, warnings: [...(written?.warnings ?? []), ...secretWarnings(written?.result)] });
  if (wasIgnored(step, intended)) {
    // No error, since a system may show a write late. If it does, undo and the lease must know what was sent.
    step.after = intended;
    progress.observed.push({
      live: false,
      warnings: [`The write was accepted, but ${kind.label(step.ref)} still reads as before.`],
    });
  }
}

/** Returns false, with nothing written, when the steps must be written one by one. */
async function writeTogether(context: WriteContext, round: AttemptedStep[], progress: Progress): Promise<boolean> {
  const bulk = round.length > 1 ? round[0]?.kind.writeMany : undefined;
  if (!bulk) return false;
  for (const step of round) step.before = await readUnchanged(context, step);
  const written = await bulk.write(round, context);
  if (!written) return false;
  for (const step of round) Object.assign(step, { revert: written.revert, invalidBefore: written.invalidBefore });
  progress.attempted.push(...round);
  progress.written.push(...round);
  for (const step of round) if (step.before && step.after) step.after = await step.kind.read?.(step.ref, context);
  return true;
}

/** Writes every step, with as few saves as their kinds allow. `afterRun` is called when some are all written. */
async function writeAll(
  context: WriteContext,
  change: Proposal,
  steps: AttemptedStep[],
  progress: Progress,
  afterRun?: (run: AttemptedStep[]) => Promise<void>,
): Promise<void> {
  // Final steps are known by their positions, which a run may change.
  for (const run of change.finalSteps?.length ? steps.map((step) => [step]) : inRuns(steps)) {
    for (let rest = run; rest[0];) {
      const chosen = rest.length > 1 ? await rest[0].kind.writeMany?.next(rest, context) : undefined;
      const round = new Set(chosen?.length ? chosen : [rest[0]]);
      if (!(await writeTogether(context, [...round], progress)))
        for (const step of round) await writeStep(context, change, steps, step, progress);
      rest = rest.filter((step) => !round.has(step));
    }
    await afterRun?.(run);
  }
}

async function writeSteps(
  context: WriteContext,
  change: Proposal,
  steps: AttemptedStep[],
  progress: Progress,
): Promise<void> {
  const prove = change.exposure && (await (await context.registry.exposure?.())?.beginProof(context, change.exposure));
  const groupEndingAt = new Map(activationGroups(steps).map((group) => [group.at(-1), group]));
  await writeAll(context, change, steps, progress, async (run) => {
    for (const step of run) {
      const group = groupEndingAt.get(step);
      if (group) progress.observed.push(await putInEffect(context, group));
    }
  });
  for (const proof of (await prove?.(mergeLiveness(progress.observed).live)) ?? []) {
    progress.observed.push(proof);
    progress.results.push(proof.result);
  }
}

/** A closing change is never rolled back. Each system is written by itself, so one that fails stops no other. */
async function writeClosing(
  context: WriteContext,
  change: Proposal,
  steps: AttemptedStep[],
  progress: Progress,
): Promise<void> {
  const bySystem = new Map<string, AttemptedStep[]>();
  for (const step of steps) appendTo(bySystem, context.registry.lockOf(step.kind.name), step);
  const errors: unknown[] = [];
  const close = async (own: AttemptedStep[]): Promise<void> => {
    await writeAll(context, change, own, progress).catch((error: unknown) => void errors.push(error));
    for (const group of activationGroups(progress.written.filter((step) => own.includes(step))))
      progress.observed.push(await putInEffect(context, group).catch((error: unknown) => notLive(messageOf(error))));
  };
  await Promise.all([...bySystem.values()].map(close));
  if (errors.length === 0) return;
  if (progress.written.length === 0) throw errors[0];
  const unwritten = steps.filter((step) => !progress.written.includes(step));
  progress.observed.push({ live: false, warnings: errors.map(messageOf) });
  progress.results.push({ notWritten: unwritten.map(({ kind, ref }) => kind.label(ref)) });
}

/** The change with only these of its steps, and without what the others would have done to leases. */
export async function asFarAsWritten(
  context: WriteContext,
  change: Proposal,
  written: readonly AttemptedStep[],
): Promise<Proposal> {
  if (written.length === change.steps.length) return withSteps(change, written);
  const done = new Set(written.map(keyOf));
  const missing = new Set((await loadSteps(context, change.steps)).map(keyOf).filter((key) => !done.has(key)));
  const isWritten = ({ before, after }: TimelineChange): boolean =>
    [...refsOf(before), ...refsOf(after)].every((ref) => !missing.has(objectKey(after.kind, ref)));
  const timelines = change.timelines?.filter(isWritten);
  return withSteps({ ...change, diff: diffOf(written), timelines }, written);
}

/** Intent, writes, activation, verification and outcome. The caller holds the locks of the change's systems. */
export async function applyProposal(planning: WriteContext, change: Proposal): Promise<WriteResult> {
  const context = { ...planning, signal: undefined, change };
  const { instance, registry } = context;
  const { changeId, summary } = change;
  const steps = await loadAttempts(context, change);
  const startedAt = Date.now();
  await inFlight.write(instance, changeId, change);
  await appendRecord(instance, entryFor(change, "started"));

  const progress: Progress = { attempted: [], written: [], observed: [], results: [] };
  try {
    if (change.endsAt !== undefined && Date.parse(change.endsAt) <= startedAt) {
      throw new Failure(
        "conflict",
        `This change was to end at ${change.endsAt}, which has passed.`,
        "Ask for it again with a later time.",
      );
    }
    // Before the first write, so that a kill in mid-write leaves no open route without a process to close it.
    if (change.ttlMs !== undefined) await registry.handToKeeper(instance, changeId);
    await (change.closing ? writeClosing : writeSteps)(context, change, steps, progress);
  } catch (cause) {
    throw await abandon(context, withSteps(change, steps), progress.attempted, { cause, startedAt });
  }

  const { live, warnings: observed = [] } = mergeLiveness(progress.observed);
  // No caller may be waiting for a closing change, so its warnings go into the journal.
  const unheard = change.closing && observed.length > 0 ? { warnings: observed } : undefined;
  const result = mergeFields([...progress.results, unheard]);
  const written = await asFarAsWritten(context, change, progress.written);
  const fields = { live, result: Object.keys(result).length > 0 ? result : undefined };
  const expiresAt = await recordApplied(context, written, fields).catch((error: unknown) => {
    const message = `The change was made, but its outcome could not be recorded: ${messageOf(error)}`;
    throw new Failure("unavailable", message, "It is recorded at the next start or write.", { changeId });
  });
  const warnings = [...textsOf(change.warnings), ...observed];
  if (expiresAt) {
    if (change.ttlMs !== undefined) warnings.push(`This change undoes itself at ${expiresAt}.`);
    const unkept = (error: unknown): string[] => [
      `${messageOf(error)} Until one runs, this lease ends only while netwright does.`,
    ];
    warnings.push(...(await registry.handToKeeper(instance, changeId).catch(unkept)));
  }
  return {
    ...change.details,
    ...result,
    summary,
    applied: true,
    changeId,
    diff: written.diff,
    exposure: showExposure(change.exposure),
    live,
    ...(expiresAt && { expiresAt }),
    warnings: warnings.length > 0 ? [...new Set(warnings)] : undefined,
  };
}

import { Failure, messageOf, toFailure } from "../errors.js";
import { isRecord, sameData } from "../formats/data.js";
import { mayHaveArrived } from "../http/client.js";
import { recordStore } from "../instance/record-store.js";
import { isSecretName } from "../secrets/mask.js";
import { activationGroups, putInEffect } from "./activate.js";
import type { Context } from "./context.js";
import { diffOf } from "./diff.js";
import { mergeFields } from "./fields.js";
import { appendRecord, type JournalEntry } from "./journal/journal.js";
import { sameState, viewOf } from "./kind.js";
import { entryFor, type Proposal, proposal } from "./proposal.js";
import { keepRevision } from "./revisions.js";
import { type AttemptedStep, rollBack } from "./rollback.js";
import { loadStep, type Step, storeStep } from "./step.js";

export interface WriteResult {
  summary: string;
  applied: boolean;
  changeId?: string;
  diff: string;
  live?: boolean;
  warnings?: string[];
  [detail: string]: unknown;
}

/** Changes between their intent and their outcome. One that outlives the lock was cut short by a crash. */
export const inFlight = recordStore("in-flight", proposal);

export async function loadAttempts(context: Context, change: Proposal): Promise<AttemptedStep[]> {
  return Promise.all(
    change.steps.map(async (step) => ({ ...(await loadStep(context, step)), irreversible: step.irreversible })),
  );
}

export function withSteps(change: Proposal, steps: readonly AttemptedStep[]): Proposal {
  return { ...change, steps: steps.map((step) => ({ ...storeStep(step), irreversible: step.irreversible })) };
}

/** The object's state now, provided that it is still the one that the step starts from. */
export async function readUnchanged(context: Context, { kind, ref, before }: Step): Promise<unknown> {
  const current = kind.read ? await kind.read(ref, context) : before;
  if (sameState(kind, current, before)) return current;
  throw new Failure(
    "conflict",
    `Someone else has changed ${kind.label(ref)} since this change was planned.`,
    "The diff shows what they changed. Read it again, and repeat the call if it is still wanted.",
    { diff: diffOf([{ kind, ref, before, after: current }]) },
  );
}

/** Writes the outcome, which ends the change. Returns when its lease ends, if it was applied with one. */
export async function recordOutcome(
  { instance }: Context,
  change: Proposal,
  status: JournalEntry["status"],
  fields: Partial<JournalEntry>,
): Promise<string | undefined> {
  const expiresAt = status === "applied" ? await keepRevision(instance, change) : undefined;
  await appendRecord(instance, { ...entryFor(change, status), ...fields, expiresAt });
  await inFlight.remove(instance, change.changeId);
  return expiresAt;
}

async function abandon(
  context: Context,
  change: Proposal,
  attempted: AttemptedStep[],
  cause: unknown,
): Promise<Failure> {
  const { code, message, hint, details } = toFailure(cause);
  const { reverted, left } = await rollBack(context, attempted);
  const status = left.length > 0 ? "unknown" : reverted > 0 ? "rolled_back" : "failed";
  const unleased = change.ttlMs === undefined ? "" : " What is left will not undo itself.";
  const aftermath = {
    unknown: ` The change could not be rolled back whole; check these. ${left.join(" ")}${unleased}`,
    rolled_back: " The change was rolled back.",
    failed: "",
  }[status];
  const error = { code, message: aftermath ? message.replace(/(?<![.?!])$/, ".") + aftermath : message };
  // If even this cannot be written, the next start settles the change; the caller needs the first error.
  await recordOutcome(context, change, status, { error }).catch(() => undefined);
  const rolledBack = status === "failed" ? undefined : status === "rolled_back";
  return new Failure(code, error.message, hint, { ...details, changeId: change.changeId, rolledBack });
}

/** A write that was turned down did not happen, and what is there now may be someone else's. */
function mayHaveHappened({ kind, ref }: Step, failure: Failure): boolean {
  if (kind.hasPendingId?.(ref)) return mayHaveArrived(failure);
  if (!kind.read && failure.details.status !== undefined) return mayHaveArrived(failure);
  return failure.code === "unavailable" || failure.code === "upstream_error";
}

/** Whether the system took a write and shows no sign of it. A secret may be one that is never read back. */
function wasIgnored({ kind, before, after }: Step, intended: unknown): boolean {
  const readable = (state: unknown): unknown => {
    const view = viewOf(kind, state);
    return isRecord(view) ? Object.fromEntries(Object.entries(view).filter(([key]) => !isSecretName(key))) : view;
  };
  return sameState(kind, before, after) && !sameData(readable(before), readable(intended));
}

const LEASE_NOTE = "if a netwright process (MCP server or gateway) is running then, or else at the next start";

/** Intent, writes, verification and outcome. The caller holds the write lock. */
export async function applyProposal(planning: Context, change: Proposal): Promise<WriteResult> {
  const context = { ...planning, signal: undefined, change };
  const { instance } = context;
  const { changeId, summary, diff } = change;
  const steps = await loadAttempts(context, change);
  await inFlight.write(instance, changeId, change);
  await appendRecord(instance, entryFor(change, "started"));

  const attempted: AttemptedStep[] = [];
  const warnings = [...change.warnings];
  const results: (Record<string, unknown> | undefined)[] = [];
  const groupEndingAt = new Map(activationGroups(steps).map((group) => [group.at(-1), group]));
  let live = true;
  try {
    for (const step of steps) {
      const { kind, after: intended } = step;
      step.before = await readUnchanged(context, step);
      attempted.push(step);
      const written = await kind.write(step, context).catch((error: unknown) => {
        if (!mayHaveHappened(step, toFailure(error))) attempted.pop();
        throw error;
      });
      step.ref = written?.ref ?? step.ref;
      step.revert = written?.revert;
      step.invalidBefore = written?.invalidBefore;
      if (written?.ref !== undefined) await inFlight.write(instance, changeId, withSteps(change, steps));
      if (kind.read) step.after = await kind.read(step.ref, context);
      const group = groupEndingAt.get(step);
      const liveness = group && (await putInEffect(context, group));
      live &&= liveness?.live ?? true;
      warnings.push(...(written?.warnings ?? []), ...(liveness?.warnings ?? []));
      results.push(written?.result);
      if (wasIgnored(step, intended)) {
        // No error, since a system may show a write late. If it does, undo and the lease must know what was sent.
        step.after = intended;
        live = false;
        warnings.push(`The write was accepted, but ${kind.label(step.ref)} still reads as before.`);
      }
    }
  } catch (error) {
    throw await abandon(context, change, attempted, error);
  }

  const result = mergeFields(results);
  const kept = Object.keys(result).length > 0 ? result : undefined;
  const expiresAt = await recordOutcome(context, withSteps(change, steps), "applied", { live, result: kept }).catch(
    (error: unknown) => {
      const message = `The change was made, but its outcome could not be recorded: ${messageOf(error)}`;
      throw new Failure("unavailable", message, "It is recorded at the next start or write.", { changeId });
    },
  );
  if (expiresAt) warnings.push(`This change undoes itself at ${expiresAt} ${LEASE_NOTE}.`);
  return {
    ...change.details,
    ...result,
    summary,
    applied: true,
    changeId,
    diff,
    live,
    expiresAt,
    warnings: warnings.length > 0 ? [...new Set(warnings)] : undefined,
  };
}

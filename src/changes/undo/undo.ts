import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { AUDIENCES } from "../../routes/audience.js";
import { GUARD_CHANGE } from "../guard/guard-change.js";
import { isGuardUnchangedSince } from "../guard/memory.js";
import { requireRecord } from "../journal/journal.js";
import { type Inspection, inspect, planEnd } from "../leases/inspect.js";
import { openLease } from "../leases/kind.js";
import { openParts, type Lease, endOf } from "../leases/store.js";
import type { Draft } from "../plan/draft.js";
import type { Plan } from "../plan/plan.js";
import { LEASE_END } from "../proposal.js";
import type { Warning } from "../risk.js";
import { loadSteps } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { type Revision, revisions, undoableSteps } from "./revisions.js";
import { Rewind, changedSince } from "./rewind.js";

export async function requireRevision(instance: Instance, changeId: string): Promise<Revision> {
  const revision = await revisions.read(instance, changeId);
  if (revision) return revision;
  const { status, tool } = await requireRecord(instance, changeId);
  if (tool === GUARD_CHANGE)
    throw new Failure(
      "invalid_input",
      `Change ${changeId} is an edit of netwright.yaml, which only the owner can undo.`,
    );
  if (status === "applied")
    throw new Failure("not_found", `The earlier state of change ${changeId} is gone from state/revisions.`);
  throw new Failure(
    "invalid_input",
    `Change ${changeId} was not applied (it is ${status}), so there is nothing to undo.`,
  );
}

/** Throws when no step of the change can be undone. Otherwise it says what stays, if anything does. */
export async function finalPartOf(context: WriteContext, revision: Revision): Promise<string | undefined> {
  const { changeId, irreversible, steps } = revision;
  if (!irreversible) return undefined;
  const undoable = new Set(undoableSteps(revision));
  if (undoable.size === 0) throw new Failure("invalid_input", `Change ${changeId} cannot be undone: ${irreversible}`);
  const final = await loadSteps(
    context,
    steps.filter((step) => !undoable.has(step)),
  );
  const labels = final.map(({ kind, ref }) => kind.label(ref)).join(", ");
  return `What change ${changeId} did to ${labels} stays, because it cannot be undone: ${irreversible}`;
}

/** Takes a lease's layer off each of its objects, as its end would. Returns why each object that stays does. */
export async function planLeaseEnd(context: WriteContext, draft: Draft, lease: Lease): Promise<Failure[]> {
  const found: Inspection[] = [];
  for (const part of openParts(lease.parts)) found.push(await inspect(context, lease.changeId, part));
  await planEnd(
    draft,
    found.filter(({ standing }) => standing !== "edited"),
  );
  const guardHasChanged = !(await isGuardUnchangedSince(context.instance, lease.madeAt));
  for (const { kind, ref, before, after } of guardHasChanged ? draft.steps : [])
    if (after !== null && after !== undefined) await kind.guard?.({ ref, before, after }, context);
  return found
    .filter(({ standing }) => standing === "edited")
    .map(({ kind, closing: { ref, before }, current }) =>
      changedSince(lease.changeId, { kind, ref, before, after: current?.state ?? null }),
    );
}

/** The one change that reopens what a lease has closed is the undo of that very end, asked for by its id. */
function isPastItsEnd({ tools, endsLease, termsBefore = [] }: Revision): boolean {
  return (
    tools[0] === LEASE_END && termsBefore.every((terms) => terms.changeId !== endsLease || endOf(terms) <= Date.now())
  );
}

export const staysEnded = (leaseId: string): string =>
  `The lease of ${leaseId} has ended, and what it closed stays closed.`;

/**
 * Puts back the earlier state of each object. The change of one tool is undone whole or not at all. Of a batch, each
 * object that has changed since is left, and the others are undone.
 */
export async function planUndo(context: WriteContext, draft: Draft, revision: Revision): Promise<Plan> {
  const { changeId, summary, tools, excusedRows, byObject = tools.length > 1 } = revision;
  const notes = [await finalPartOf(context, revision)].filter((text) => text !== undefined);
  const lease = await openLease(context.instance, changeId);
  const reopens = isPastItsEnd(revision);
  const rewind = new Rewind(context, draft, { throughWholes: false });
  const obstacles = lease
    ? await planLeaseEnd(context, draft, lease)
    : (await rewind.takeBack(reopens ? { ...revision, timelines: [] } : revision, { whole: !byObject })).obstacles;
  const { revives, expired } = lease ? { revives: [], expired: [] } : await rewind.finish();
  const refusal = obstacles.find(({ code }) => code !== "conflict") ?? obstacles[0];
  if (refusal && (!byObject || draft.steps.length === 0 || refusal.code !== "conflict")) throw refusal;
  notes.push(...obstacles.map(({ message }) => `Part of it stays. ${message}`), ...expired.map(staysEnded));
  const forGood = `It brings back what a lease has ended, now for good. Give a ttl to limit it.`;
  return {
    summary: `Undo ${changeId}: ${summary}`,
    tools,
    undoes: changeId,
    byObject,
    revives,
    mayReopen: lease?.excusedRows ?? (revision.closing ? excusedRows : undefined),
    outageRisks: byObject && !lease ? AUDIENCES.filter((audience) => audience !== "local") : undefined,
    warnings: [...notes.map((text): Warning => ({ code: "not_undone", text })), ...(reopens ? [forGood] : [])],
  };
}

/** Ends a lease ahead of its time. Unlike an undo, that counts as its expiry: `undo {since}` does not bring it back. */
export async function planEarlyEnd(context: WriteContext, draft: Draft, lease: Lease): Promise<Plan> {
  const { changeId, summary, excusedRows } = lease;
  const obstacles = await planLeaseEnd(context, draft, lease);
  if (obstacles[0] && draft.steps.length === 0) throw obstacles[0];
  return {
    summary: `End ${changeId} now: ${summary}`,
    undoes: changeId,
    endsLease: obstacles.length === 0 ? changeId : undefined,
    mayReopen: excusedRows,
    // Whoever confirmed the lease confirmed that it ends. Only what an earlier end opens is asked about.
    confirmedRisks: ["deletes", "outage", "network_wide"],
    warnings: obstacles.map(({ message }) => ({ code: "not_undone", text: `Part of it stays. ${message}` })),
  };
}

import { toFailure } from "../../errors.js";
import { isGuardUnchangedSince } from "../guard/memory.js";
import { type JournalRecord, recordsBackward } from "../journal/journal.js";
import { type AnyKind, sameState } from "../kind.js";
import { leaseKind } from "../leases/kind.js";
import type { Draft } from "../plan/draft.js";
import { assess, type Plan } from "../plan/plan.js";
import { isLeaseEnd } from "../proposal.js";
import { loadSteps, objectKey, type Step } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { type Revision, revisions, undoableSteps } from "./revisions.js";
import { finalPartOf, requireRevision, reversalOf } from "./undo.js";

/** The last outcome of each change that was made since then, or may have been, newest first. */
async function changesSince({ instance }: WriteContext, since: number): Promise<JournalRecord[]> {
  const latest = new Map<string, JournalRecord>();
  // The clock may have been set back, so an old record does not end the search.
  const wanted = (line: string): boolean => Date.parse(/"ts":"([^"]*)"/.exec(line)?.[1] ?? "") >= since;
  for await (const { record } of recordsBackward(instance, { wanted }))
    if (!latest.has(record.changeId)) latest.set(record.changeId, record);
  return [...latest.values()].filter(({ status }) => status === "applied" || status === "unknown");
}

/** Takes changes back one by one in a draft. Each goes in whole or not at all. */
class Rewind {
  readonly #context: WriteContext;
  readonly #draft: Draft;
  readonly #throughWholes: boolean;
  /** What the ends of leases have left, by object. */
  readonly #expired = new Map<string, unknown>();

  constructor(context: WriteContext, draft: Draft, throughWholes: boolean) {
    this.#context = context;
    this.#draft = draft;
    this.#throughWholes = throughWholes;
  }

  /** The end of a lease is never taken back: that would open again what was meant to close. */
  async passLeaseEnd({ changeId, undoes }: JournalRecord): Promise<void> {
    const steps = (await revisions.read(this.#context.instance, changeId))?.steps ?? [];
    for (const { kind, ref, after } of await loadSteps(this.#context, steps))
      this.#expired.set(objectKey(kind.name, ref), after);
    this.#expired.set(objectKey(leaseKind.name, { changeId: undoes }), null);
  }

  /** Returns whether there was anything to put back. */
  async takeBack(revision: Revision): Promise<boolean> {
    const steps = await this.#reversals(revision);
    const guardHasChanged = !(await isGuardUnchangedSince(this.#context.instance, revision.ts));
    for (const step of steps) {
      const { kind, ref, before, after } = step;
      if (guardHasChanged && after !== null && after !== undefined)
        await kind.guard?.({ ref, before, after }, this.#context);
      // A system that refuses this step would otherwise refuse the whole undo.
      if (sameState(kind, before, await kind.read?.(ref, this.#context))) await assess(this.#context, step);
    }
    for (const { kind, ref, after } of steps) {
      await this.#draft.set(kind, ref, after);
      this.#draft.writeLast(kind, ref);
    }
    this.#draft.endWrite();
    return steps.length > 0;
  }

  async #reversals(revision: Revision): Promise<Step[]> {
    const steps = await loadSteps(this.#context, undoableSteps(revision));
    const planned = new Map<string, Step>();
    const read = async (kind: AnyKind, ref: unknown): Promise<unknown> => {
      const own = planned.get(objectKey(kind.name, ref));
      return own ? own.after : this.#draft.read(kind, ref);
    };
    // A change that deleted an object may have renamed it, and the old name must not outlive the lease.
    const mayRename = steps.some(({ after }) => after === null);
    for (const step of steps.toReversed()) {
      const { kind, ref } = step;
      const whole = this.#throughWholes ? kind.overlap?.partOf : undefined;
      const around = whole && (await read(whole.kind, whole.ref));
      const current = whole ? whole.partIn(around, ref) : await read(kind, ref);
      const key = objectKey(kind.name, ref);
      const hasExpired = this.#expired.has(key) && sameState(kind, current, this.#expired.get(key));
      if (hasExpired && !mayRename && !sameState(kind, current, step.after)) continue;
      const own = reversalOf(revision, step, current);
      if (!own) continue;
      const back = whole
        ? { kind: whole.kind, ref: whole.ref, before: around, after: whole.withPart(around, own) }
        : own;
      planned.set(objectKey(back.kind.name, back.ref), back);
    }
    const all = [...planned.values()];
    for (const step of all) this.#refuseOverlap(revision, step);
    return all;
  }

  /** The draft knows objects by their references, so it cannot tell what one of them makes of another that it overlaps. */
  #refuseOverlap({ changeId }: Revision, step: Step): void {
    const places = step.kind.overlap?.places(step) ?? [];
    const nested = (a: string[], b: string[]): boolean => a.slice(0, b.length).every((key, at) => key === b[at]);
    const other = (places.length > 0 ? this.#draft.touched : []).find(
      (each) =>
        each.kind !== step.kind &&
        each.kind.overlap?.places(each).some((theirs) => places.some((own) => nested(own, theirs))),
    );
    if (other)
      throw new Error(
        `Change ${changeId} overlaps a later change to ${other.kind.label(other.ref)}. Undo it by its id afterwards.`,
      );
  }
}

/** Plans one change that undoes all those since a time. `permit` throws for tools that the caller may not use. */
export async function planUndoSince(
  context: WriteContext,
  draft: Draft,
  since: number,
  permit: (tools: readonly string[]) => Promise<void>,
): Promise<Plan> {
  const records = await changesSince(context, since);
  const rewind = new Rewind(context, draft, records.length > 1);
  const undone: Revision[] = [];
  const left: { changeId: string; summary: string; reason: string }[] = [];
  for (const record of records) {
    const { changeId, summary, undoes } = record;
    const leave = (reason: string): void => void left.push({ changeId, summary, reason });
    try {
      if (isLeaseEnd(record)) {
        await rewind.passLeaseEnd(record);
        if (record.diff && !records.some((other) => other.changeId === undoes))
          leave(`The lease of ${undoes} has ended, and what it closed stays closed.`);
        continue;
      }
      const revision = await requireRevision(context.instance, changeId);
      await permit(revision.tools);
      const stays = await finalPartOf(context, revision);
      if (await rewind.takeBack(revision)) undone.push(revision);
      if (stays) leave(stays);
    } catch (error) {
      context.signal?.throwIfAborted();
      const { code, message } = toFailure(error);
      if (record.status === "unknown") leave(`The outcome of change ${changeId} is not known; audit_get tells why.`);
      else leave(code === "not_found" ? `netwright has no earlier state for change ${changeId}.` : message);
    }
  }
  const [oldest, ...later] = undone.map(({ changeId }) => changeId).toReversed();
  const count = `${undone.length} ${undone.length === 1 ? "change" : "changes"}`;
  return {
    summary: oldest ? `Undo ${count}, from ${oldest} on` : "Undo the changes since that time",
    tools: undone.flatMap(({ tools }) => tools),
    undoes: oldest,
    alsoUndoes: later.length > 0 ? later : undefined,
    warnings: left.map(({ summary, reason }) => ({ code: "not_undone", text: `Not undone: ${summary}. ${reason}` })),
    details: { undone: undone.map(({ changeId, summary }) => ({ changeId, summary })), left },
  };
}

import { canonicalJson, isRecord } from "../../formats/data.js";
import { type CarriedLease, sameState, viewOf } from "../kind.js";
import type { Proposal } from "../proposal.js";
import { loadStep, objectKey, type Step, storeStep } from "../step.js";
import { leasesOf, type WholeLease, wholeLease } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import { isOpen, type Lease, type LeasedObject, scanLeases } from "./store.js";

// A lease follows its object through netwright's later edits, renames and moves. Only an undo or a deletion ends it.

export type LaterChange = Pick<Proposal, "changeId" | "ttlMs" | "moves"> & {
  steps: readonly Step[];
  /** The steps have been written, so objects that they overlap can be read again. */
  written?: boolean;
  /** The leases that it brings back, by undoing what ended them. */
  revives?: string[];
};

export interface Inheritance {
  lease: WholeLease;
  /** The lease's objects after the change. */
  parts: LeasedObject[];
  /** Those of them that the change has altered. */
  altered: LeasedObject[];
  /** Whether the change will be undone along with the lease. */
  inherits: boolean;
  /** Those that it has deleted or put back. */
  ended: LeasedObject[];
}

function leavesOf(value: unknown, path = ""): [string, string][] {
  if (!isRecord(value)) return [[path, canonicalJson(value ?? null)]];
  return Object.entries(value).flatMap(([key, inner]) => leavesOf(inner, `${path}/${key}`));
}

/** Whether a new object is a deleted one with one value replaced, such as its name, host or port. */
function differsInOneValue(deleted: Step, made: Step): boolean {
  const was = new Map(leavesOf({ ref: deleted.ref, view: viewOf(deleted.kind, deleted.before) }));
  const is = new Map(leavesOf({ ref: made.ref, view: viewOf(made.kind, made.after) }));
  const differing = [...new Set([...was.keys(), ...is.keys()])].filter((path) => was.get(path) !== is.get(path));
  return new Set(differing.map((path) => `${was.get(path)} ${is.get(path)}`)).size <= 1;
}

/** What a deleted object has become: one write renamed it, or a batch added it again elsewhere. */
function successorsOf(deleted: Step, { steps, moves = [] }: LaterChange): Step[] {
  const made = steps.filter(({ kind, before, after }) => kind === deleted.kind && before === null && after !== null);
  const from = objectKey(deleted.kind.name, deleted.ref);
  const renamed = made.filter(({ kind, ref }) =>
    moves.some((move) => move.from === from && move.to === objectKey(kind.name, ref)),
  );
  return renamed.length > 0 ? renamed : made.filter((step) => differsInOneValue(deleted, step));
}

async function overlaps(context: WriteContext, part: LeasedObject, step: Step): Promise<boolean> {
  const theirs = step.kind.overlap?.places(step) ?? [];
  if (theirs.length === 0) return false;
  const leased = await loadStep(context, part);
  const within = (a: string[], b: string[]): boolean => a.slice(0, b.length).every((key, index) => key === b[index]);
  return (leased.kind.overlap?.places(leased) ?? []).some((own) => theirs.some((other) => within(own, other)));
}

/** What one step makes of one leased object. Undefined when it does not concern it. */
async function carry(
  context: WriteContext,
  part: LeasedObject,
  step: Step,
  change: LaterChange,
): Promise<CarriedLease | undefined> {
  // A change that will undo itself ends no lease: the object comes back.
  const temporary = change.ttlMs !== undefined || Boolean(part.coveredBy?.some((id) => change.revives?.includes(id)));
  const { kind, ref, after } = step;
  const special = kind.overlap?.carryLease?.(part, step, temporary);
  if (special) return special.kept[0] === part ? undefined : special;
  if (objectKey(part.kind, part.ref) !== objectKey(kind.name, ref)) {
    if (
      context.registry.lockOf(part.kind) !== context.registry.lockOf(kind.name) ||
      !(await overlaps(context, part, step))
    )
      return undefined;
    const leased = await loadStep(context, part);
    const now = change.written ? await leased.kind.read?.(leased.ref, context).catch(() => undefined) : leased.after;
    return now === undefined ? undefined : { kept: [{ ...part, after: now }] };
  }
  // The end of a later lease would put the leased state back under this name.
  const mayReturn = temporary || Boolean(part.coveredBy?.length);
  const successors = after === null ? successorsOf(step, change).map(storeStep) : [];
  if (successors.length > 0)
    return { kept: [...(mayReturn || part.before !== null ? [{ ...part, after }] : []), ...successors] };
  const over =
    after === null ? !temporary : !mayReturn && sameState(kind, after, kind.state.nullable().parse(part.before));
  return over ? { kept: [], ended: part } : { kept: [{ ...part, after }] };
}

export async function inherit(
  context: WriteContext,
  lease: WholeLease,
  change: LaterChange,
): Promise<Inheritance | undefined> {
  const keyOf = ({ kind, ref }: LeasedObject): string => objectKey(kind, ref);
  const written = new Set(change.steps.map(({ kind, ref }) => objectKey(kind.name, ref)));
  // An object that was only being watched is no longer the leased one once netwright writes it again.
  let parts = (lease.parts ?? []).filter((part) => part.watchUntil === undefined || !written.has(keyOf(part)));
  let inherits = false;
  const [altered, ended] = [new Set<LeasedObject>(), new Array<LeasedObject>()];
  for (const step of change.steps) {
    const next: LeasedObject[] = [];
    for (const part of parts) {
      const carried = part.watchUntil === undefined ? await carry(context, part, step, change) : undefined;
      if (!carried) next.push(part);
      if (carried?.ended) ended.push(carried.ended);
      const coveredBy =
        change.ttlMs === undefined || carried?.unrelated
          ? part.coveredBy
          : [...new Set([...(part.coveredBy ?? []), change.changeId])];
      for (const kept of carried?.kept ?? []) {
        // An object that is renamed back is one of the lease's already.
        if (keyOf(kept) !== keyOf(part) && [...parts, ...next].some((other) => keyOf(other) === keyOf(kept))) continue;
        const heir = { ...kept, coveredBy, activations: undefined };
        next.push(heir);
        altered.add(heir);
        inherits ||= !carried?.unrelated;
      }
    }
    parts = next;
  }
  if (altered.size === 0 && parts.length === lease.parts?.length) return undefined;
  return { lease, parts, altered: parts.filter((part) => altered.has(part)), inherits, ended };
}

/** The leases that may hold one of these objects, or one that they overlap. */
export async function leasesNear(context: WriteContext, steps: readonly Step[]): Promise<WholeLease[]> {
  const { instance } = context;
  const found = new Map<string, Lease>();
  const overlapping = new Set(steps.flatMap(({ kind }) => (kind.overlap ? context.registry.lockOf(kind.name) : [])));
  for (const each of overlapping.size > 0 ? scanLeases(instance).all : []) {
    if (each.parts?.some(({ kind }) => overlapping.has(context.registry.lockOf(kind))) ?? true)
      found.set(each.changeId, each);
  }
  for (const { kind, ref } of steps) {
    for (const each of await leasesOf(instance, { kind: kind.name, ref })) found.set(each.changeId, each);
  }
  return Promise.all([...found.values()].map((each) => wholeLease(instance, each)));
}

/** What the change does to each open lease that it touches. Nothing is stored. */
export async function inheritances(context: WriteContext, change: LaterChange): Promise<Inheritance[]> {
  const near = (await leasesNear(context, change.steps)).filter(
    (each) => each.changeId !== change.changeId && isOpen(each),
  );
  const all = await Promise.all(near.map((each) => inherit(context, each, change)));
  return all.filter((each) => each !== undefined);
}

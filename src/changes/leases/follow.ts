import { Failure } from "../../errors.js";
import { canonicalJson, isRecord, sameData } from "../../formats/data.js";
import { type AnyKind, type Placed, viewOf } from "../kind.js";
import { LEASE_KIND, type Proposal } from "../proposal.js";
import { type Step, asWholes, keyOf, objectKey } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { timelineAt } from "./timeline-store.js";
import {
  type Timeline,
  type TimelineChange,
  leasesOn,
  place,
  refsOf,
  simplified,
  stateOf,
  withActualState,
  withLayer,
} from "./timeline.js";

// What a change makes of the timelines of its objects. The same function serves the plan, where it tells the rules what
// will be open when, and the record, where it has the states that were really written.
//
// - A change with a ttl adds a layer to each of its objects, and starts a timeline where there is none.
// - A change without one adds a permanent layer to those objects that have a timeline.
// - An undo, a keep and the end of a lease bring their own timelines, in `change.timelines`.

export type FollowedChange = Pick<Proposal, "changeId" | "ttlMs" | "moves" | "timelines" | "chosenKeys">;

/** One object's part in a change. A rename is two steps, and one move. */
interface Move {
  kind: AnyKind;
  from: Placed | null;
  to: Placed | null;
  line?: Timeline;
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
function successorsOf(deleted: Step, made: readonly Step[], { moves = [] }: FollowedChange, guess: boolean): Step[] {
  const targets = new Set(moves.filter(({ from }) => from === keyOf(deleted)).map(({ to }) => to));
  const renamed = targets.size > 0 ? made.filter((step) => targets.has(keyOf(step))) : [];
  return renamed.length > 0 || !guess
    ? renamed
    : made.filter((step) => step.kind === deleted.kind && differsInOneValue(deleted, step));
}

function movesOf(steps: readonly Step[], lines: ReadonlyMap<Step, Timeline>, change: FollowedChange): Move[] {
  const made = new Set(steps.filter(({ before }) => before === null));
  const moves: Move[] = [];
  for (const step of steps.filter(({ before }) => before !== null)) {
    const { kind, ref, before, after } = step;
    const [from, line] = [place(ref, before), lines.get(step)];
    const heirs = after === null ? successorsOf(step, [...made], change, line !== undefined) : [];
    if (heirs.length === 0) moves.push({ kind, from, to: place(ref, after), line });
    for (const [index, heir] of heirs.entries()) {
      const other = lines.get(heir);
      if (other && other.id !== line?.id) throw reserved(heir, other);
      made.delete(heir);
      const to = place(heir.ref, heir.after);
      // Further copies of a leased object end with it too, but only one of them can go back to its earlier state.
      const copied = line?.base === null ? { ...line, id: `${change.changeId}-${moves.length}` } : undefined;
      moves.push(
        index === 0 || copied ? { kind, from, to, line: index === 0 ? line : copied } : { kind, from: null, to },
      );
    }
  }
  const created = [...made].map((step) => ({
    kind: step.kind,
    from: null,
    to: place(step.ref, step.after),
    line: lines.get(step),
  }));
  const order = new Map(steps.map((step, index) => [keyOf(step), index]));
  const position = ({ kind, from, to }: Move): number => order.get(objectKey(kind.name, (to ?? from)?.ref)) ?? 0;
  return [...moves, ...created].toSorted((a, b) => position(a) - position(b));
}

function reserved({ kind, ref }: Pick<Step, "kind" | "ref">, line: Timeline): Failure {
  const message = `The name of ${kind.label(ref)} is reserved: the end of the lease of ${leasesOn(line).join(" or ")} needs it again.`;
  return new Failure("conflict", message, "Choose another name, or keep or end that lease first with lease_update.");
}

/** The timelines that a change brings along, corrected by what its steps have really left. */
async function withWrittenStates(
  { registry }: WriteContext,
  change: FollowedChange,
  rest: Map<string, Step>,
): Promise<TimelineChange[]> {
  const changes: TimelineChange[] = [];
  const covered: string[] = [];
  for (const { before, after } of change.timelines ?? []) {
    const kind = await registry.kind(after.kind);
    const planned = stateOf(kind, after);
    const key = planned && objectKey(kind.name, planned.ref);
    // A system that chooses ids gives a new one to an object that comes back.
    const step = key === null ? undefined : rest.get(change.chosenKeys?.[key] ?? key);
    const actual = step ? withActualState(kind, after, place(step.ref, step.after)) : after;
    changes.push({ before, after: simplified(kind, actual) });
    covered.push(...[...refsOf(before), ...refsOf(actual)].map((ref) => objectKey(kind.name, ref)));
  }
  for (const key of covered) rest.delete(key);
  return changes;
}

/** Throws if the change needs a name that a lease has reserved. Nothing is stored. */
export async function timelinesAfter(
  context: WriteContext,
  change: FollowedChange,
  all: readonly Step[],
): Promise<TimelineChange[]> {
  const objects = asWholes(all.filter(({ kind }) => kind.type !== "action" && kind.name !== LEASE_KIND));
  const rest = new Map(objects.map((step) => [keyOf(step), step]));
  const changes = await withWrittenStates(context, change, rest);
  const steps = [...rest.values()];
  const lines = new Map<Step, Timeline>();
  for (const step of steps) {
    const line = await timelineAt(context.instance, step.kind.name, step.ref);
    if (line) lines.set(step, line);
  }
  const lease = change.ttlMs === undefined ? undefined : change.changeId;
  if (lease === undefined && lines.size === 0) return changes;
  for (const [index, { kind, from, to, line }] of movesOf(steps, lines, change).entries()) {
    if (!line && lease === undefined) continue;
    const stored = line ?? { id: `${change.changeId}-${index}`, kind: kind.name, base: from, layers: [] };
    const expected = stateOf(kind, stored);
    const isElsewhere = from === null && to && expected && !sameData(expected.ref, to.ref);
    if (isElsewhere || changes.some(({ after }) => after.id === stored.id))
      throw reserved({ kind, ref: to?.ref }, stored);
    const before = withActualState(kind, stored, from);
    const isCopy = line !== undefined && line.id.startsWith(change.changeId);
    const after = withLayer(before, { lease, from, to });
    changes.push({
      before: isCopy ? { ...before, layers: [] } : before,
      after: lease === undefined ? simplified(kind, after) : after,
    });
  }
  return changes;
}

import { z } from "zod";
// The timeline of an object: its permanent state, and the changes on top of it, oldest first.
//
// A layer is one change, kept as the states that it went from and to. It belongs to a lease, or it is permanent and was
// made while a lease was open. The object's state is the base with each layer applied in turn. So:
//
// - the end of a lease removes its layer, and the others are applied again without it;
// - keeping a lease makes its layer permanent;
// - the permanent state is what is left when all leases have ended.
//
// A layer changes only the fields that its change did, and a later one wins. An edit of something that does not exist
// gives nothing, so an object that a lease created ends with that lease, whatever was edited. A state includes the
// object's reference, so a timeline follows renames. Everything here is pure.
import { canonicalJson, sameData } from "../../formats/data.js";
import { type Merged, mergeData } from "../../formats/merge.js";
import { type AnyKind, type Edits, type Placed, sameState, viewOf } from "../kind.js";
import type { Step } from "../step.js";

/** Null means that the object does not exist. */
const placed = z.object({ ref: z.unknown(), state: z.unknown() }).nullable();
const layer = z.object({ lease: z.string().optional(), from: placed, to: placed, byHand: z.boolean().optional() });

export const timeline = z.object({ id: z.string(), kind: z.string(), base: placed, layers: z.array(layer) });

/** What a change does to one timeline. One without layers is not stored. */
export const timelineChange = z.object({ before: timeline, after: timeline });

export type Layer = z.output<typeof layer>;
export type Timeline = z.output<typeof timeline>;
export type TimelineChange = z.output<typeof timelineChange>;

/** Past this many layers, the oldest permanent ones are joined, so that a long lease does not collect every edit. */
const MOST_LAYERS = 24;

export const place = (ref: unknown, state: unknown): Placed | null => (state == null ? null : { ref, state });

export const stateAt = (object: Placed | null, ref: unknown): unknown =>
  object && sameData(object.ref, ref) ? object.state : null;

export function samePlaced(kind: AnyKind, a: Placed | null, b: Placed | null): boolean {
  return a === b || (a !== null && b !== null && sameData(a.ref, b.ref) && sameState(kind, a.state, b.state));
}

export function mergeStates(kind: AnyKind, edits: Edits<unknown>): Merged<unknown> {
  const { common, winner, other } = edits;
  if (sameState(kind, common, other)) return { value: winner, conflict: false };
  if (sameState(kind, common, winner)) return { value: other, conflict: false };
  if (kind.merge) return kind.merge(edits);
  const { conflict } = mergeData(viewOf(kind, common), viewOf(kind, winner), viewOf(kind, other));
  const merged = kind.state.safeParse(mergeData(common, winner, other).value);
  // Two edits that make no valid state together: the lease's change must still go.
  return merged.success ? { value: merged.data, conflict } : { value: other, conflict: true };
}

function applyLayer(kind: AnyKind, object: Placed | null, { from, to, byHand }: Layer): Placed | null {
  if (from === null || to === null) return to;
  if (object === null) return null;
  const ref = sameData(from.ref, to.ref) ? object.ref : to.ref;
  if (sameState(kind, from.state, object.state)) return { ref, state: to.state };
  return { ref, state: mergeStates(kind, { common: from.state, winner: to.state, other: object.state, byHand }).value };
}

function applyAll(kind: AnyKind, start: Placed | null, layers: readonly Layer[]): Placed | null {
  let [object, hasExisted] = [start, start !== null];
  for (const each of layers) {
    // Whoever puts a removed object back by hand does not create it: it still ends with the lease that did.
    if (hasExisted || !each.byHand) object = applyLayer(kind, object, each);
    hasExisted ||= object !== null;
  }
  return object;
}

/** The object with all of its layers, or with those of the leases that `hasEnded` leaves. */
export function stateOf(kind: AnyKind, line: Timeline, hasEnded?: (lease: string) => boolean): Placed | null {
  return applyAll(kind, line.base, hasEnded ? withoutLeases(line, hasEnded).layers : line.layers);
}

export const permanentState = (kind: AnyKind, line: Timeline): Placed | null => stateOf(kind, line, () => true);

export const leasesOn = ({ layers }: Timeline): string[] => [...new Set(layers.flatMap(({ lease }) => lease ?? []))];

export function withoutLeases(line: Timeline, hasEnded: (lease: string) => boolean): Timeline {
  return { ...line, layers: line.layers.filter(({ lease }) => lease === undefined || !hasEnded(lease)) };
}

export function withLeasesKept(line: Timeline, isKept: (lease: string) => boolean): Timeline {
  const keep = (each: Layer): Layer => (each.lease && isKept(each.lease) ? { from: each.from, to: each.to } : each);
  return { ...line, layers: line.layers.map(keep) };
}

export const withLayer = (line: Timeline, added: Layer): Timeline => ({ ...line, layers: [...line.layers, added] });

/** If the object is not as its timeline says, the difference is someone else's edit, and that is permanent. */
export function withActualState(kind: AnyKind, line: Timeline, actual: Placed | null): Timeline {
  const expected = stateOf(kind, line);
  return samePlaced(kind, expected, actual) ? line : withLayer(line, { from: expected, to: actual, byHand: true });
}

/** Whether the object has the same leases in both timelines, and is left the same by each one's end and by all. */
export function hasSameFuture(kind: AnyKind, { before, after }: TimelineChange): boolean {
  const ends = [() => true, ...leasesOn(before).map((own) => (id: string) => id === own)];
  const isSame = (hasEnded: (id: string) => boolean): boolean =>
    samePlaced(kind, stateOf(kind, before, hasEnded), stateOf(kind, after, hasEnded));
  return sameData(leasesOn(before), leasesOn(after)) && (after.layers.length === 0 || ends.every(isSame));
}

/** Every reference that the object has or may get back. */
export function refsOf({ base, layers }: Timeline): unknown[] {
  const all = [base, ...layers.flatMap(({ from, to }) => [from, to])].filter((each) => each !== null);
  return [...new Map(all.map(({ ref }) => [canonicalJson(ref), ref])).values()];
}

/** The steps that take an object from one state to another. A rename is a deletion and a creation. */
export function stepsBetween(kind: AnyKind, from: Placed | null, to: Placed | null): Step[] {
  if (samePlaced(kind, from, to)) return [];
  if (from && to && sameData(from.ref, to.ref)) return [{ kind, ref: to.ref, before: from.state, after: to.state }];
  return [
    ...(from ? [{ kind, ref: from.ref, before: from.state, after: null }] : []),
    ...(to ? [{ kind, ref: to.ref, before: null, after: to.state }] : []),
  ];
}

/**
 * Without the layers of leases that have nothing left to take back: their object is gone, or later permanent changes
 * have replaced theirs. One that another lease only hides stays, since that lease may end first.
 */
function withoutReplaced(kind: AnyKind, { base, layers }: Timeline): Layer[] {
  const creation = base === null ? layers.findIndex(({ from, byHand }) => from === null && !byHand) : 0;
  return layers.filter(({ lease, from, to }, index) => {
    if (lease === undefined) return true;
    if (creation === -1 || index < creation) return false;
    const later = layers.slice(index + 1).filter((each) => each.lease === undefined);
    return !samePlaced(kind, applyAll(kind, from, later), applyAll(kind, to, later));
  });
}

/** The same timeline with no layer that it does not need. With no lease left, it has none at all. */
export function simplified(kind: AnyKind, line: Timeline): Timeline {
  const layers = withoutReplaced(kind, line);
  const firstLeased = layers.findIndex(({ lease }) => lease !== undefined);
  const base = applyAll(kind, line.base, layers.splice(0, firstLeased === -1 ? layers.length : firstLeased));
  const at = layers.findIndex((each, index) => !each.lease && layers[index + 1] && !layers[index + 1]?.lease);
  const [first, second] = [layers[at], layers[at + 1]];
  const areEdits = first?.from && first.to && second?.to && samePlaced(kind, first.to, second.from);
  if (areEdits && layers.length > MOST_LAYERS) layers.splice(at, 2, { from: first.from, to: second.to });
  return { ...line, base, layers };
}

import { Failure, toFailure } from "../../errors.js";
import { sameData } from "../../formats/data.js";
import { appendTo } from "../../formats/maps.js";
import { isGuardUnchangedSince } from "../guard/memory.js";
import { type AnyKind, type Placed, sameState, placesOverlap } from "../kind.js";
import { leaseKind } from "../leases/kind.js";
import type { LeaseTerms } from "../leases/store.js";
import { timelineAt } from "../leases/timeline-store.js";
import {
  type Timeline,
  type TimelineChange,
  leasesOn,
  mergeStates,
  place,
  samePlaced,
  simplified,
  stateOf,
  stepsBetween,
  withActualState,
  withoutLeases,
} from "../leases/timeline.js";
import { diffOf } from "../plan/diff.js";
import { Draft } from "../plan/draft.js";
import { assess } from "../plan/plan.js";
import { LEASE_KIND } from "../proposal.js";
import { type Step, asWhole, asWholes, keyOf, loadSteps, objectKey, stepsOf, storeStep } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { LeaseFates } from "./lease-fates.js";
import { type Revision, undoableSteps } from "./revisions.js";

// Takes changes back in a draft, the newest first, object by object.
//
// An object goes back to the state that it had before the change, provided that it is still as the change left it. For
// a leased object, both states come from the timelines that the revision has kept, less the leases that have expired
// since. So a lease that a change ended comes back with its object, and what has expired stays ended.

/** One object's way back: it has to be `expected` now, and becomes `target`. */
interface Reversal {
  kind: AnyKind;
  expected: Placed | null;
  target: Placed | null;
  keys: string[];
  /** For a leased object: its timeline before the change and after it. */
  lines?: TimelineChange & { refs: unknown[] };
  /** Edits elsewhere in it, as in another rule of a policy, do not stand in the way. */
  merges?: boolean;
}

interface Checked {
  keys: string[];
  steps: Step[];
  line?: TimelineChange;
  /** Why it is left as it is. */
  obstacle?: Failure;
}

/** `difference` goes from the state that the change left to the one that is there now. */
export function changedSince(changeId: string, difference: Step): Failure {
  return new Failure(
    "conflict",
    `Change ${changeId} cannot be undone, because ${difference.kind.label(difference.ref)} has changed since.`,
    "The diff shows what has changed since. Undo the later change first, or edit the object directly.",
    { diff: diffOf([difference]) },
  );
}

export class Rewind {
  readonly #context: WriteContext;
  readonly #draft: Draft;
  readonly #fates: LeaseFates;
  /** Several changes may overlap in one object, such as a policy, so their parts are undone through the whole. */
  readonly #throughWholes: boolean;
  /** By object, its timeline in the draft. Over time an object may have had several, and the draft has one. */
  readonly #timelineIds = new Map<string, string>();

  constructor(context: WriteContext, draft: Draft, { throughWholes }: { throughWholes: boolean }) {
    this.#context = context;
    this.#draft = draft;
    this.#fates = new LeaseFates(context);
    this.#throughWholes = throughWholes;
  }

  /**
   * Returns whether there was anything to put back, and why each object that stays does. With `whole`, one such object
   * keeps the others as they are too.
   */
  async takeBack(
    revision: Revision,
    { whole }: { whole: boolean },
  ): Promise<{ undone: boolean; obstacles: Failure[] }> {
    const steps = await loadSteps(this.#context, undoableSteps(revision));
    const checked: Checked[] = [];
    for (const reversal of await this.#reversalsOf(revision, steps))
      checked.push(await this.#check(revision, reversal));
    const obstacles = checked.flatMap(({ obstacle }) => obstacle ?? []);
    const blocked = new Set(checked.flatMap(({ keys, obstacle }) => (obstacle ? keys : [])));
    const tied = (revision.together ?? []).filter((keys) => keys.some((key) => blocked.has(key))).flat();
    const free = checked.filter(({ keys, obstacle }) => !obstacle && !keys.some((key) => tied.includes(key)));
    if (whole && obstacles.length > 0) return { undone: false, obstacles };

    const moved = stepsOf(steps, leaseKind);
    for (const { steps: back, line, keys } of free) {
      for (const step of back) await this.#set(step);
      this.#draft.endWrite();
      if (!line) continue;
      this.#draft.setTimeline(line.before, line.after);
      for (const key of keys) this.#timelineIds.set(key, line.after.id);
      this.#fates.bringBack(revision, leasesOn(line.after));
    }
    const movedBack = moved.length > 0 && (free.length > 0 || checked.length === 0);
    if (movedBack) await this.#fates.moveBack(moved);
    this.#draft.tied.push(...(revision.together ?? []));
    return { undone: movedBack || free.some((each) => each.steps.length > 0 || each.line), obstacles };
  }

  /** Call it last. It ends the leases whose time has passed, and returns the ids of those and the terms of the others. */
  async finish(): Promise<{ revives: LeaseTerms[]; expired: string[] }> {
    const { registry } = this.#context;
    const expired = await this.#fates.overdue();
    for (const { after } of [...this.#draft.timelines.values()].filter((line) => line.after.layers.length > 0)) {
      const kind = await registry.kind(after.kind);
      const rest = withoutLeases(after, (id) => expired.has(id));
      const [from, to] = [stateOf(kind, after), stateOf(kind, rest)];
      for (const step of stepsBetween(kind, from, to)) await this.#set(step);
      this.#draft.endWrite();
      this.#draft.setTimeline(after, simplified(kind, rest));
    }
    await this.#alignBases();
    const open = new Set([...this.#draft.timelines.values()].flatMap(({ after }) => leasesOn(after)));
    const revives = await this.#fates.settle(this.#draft, open);
    return { revives, expired: [...new Set([...expired, ...this.#fates.dropped])] };
  }

  /** While an object had no lease, other changes may have been taken back. Its timeline starts and ends with those. */
  async #alignBases(): Promise<void> {
    const steps = new Map<string | undefined, Step[]>();
    for (const step of this.#draft.touched) appendTo(steps, this.#timelineIds.get(keyOf(step)), step);
    for (const [id, line] of this.#draft.timelines) {
      const own = steps.get(id);
      const aligned = (side: "before" | "after"): Timeline => {
        if (!own || line[side].layers.length > 0) return line[side];
        return { ...line[side], base: own.map((step) => place(step.ref, step[side])).find(Boolean) ?? null };
      };
      this.#draft.timelines.set(id, { before: aligned("before"), after: aligned("after") });
    }
  }

  async #set({ kind, ref, after }: Step): Promise<void> {
    await this.#draft.set(kind, kind.ref.parse(ref), kind.state.nullable().parse(after));
    this.#draft.writeLast(kind, ref);
  }

  async #reversalsOf(revision: Revision, all: readonly Step[]): Promise<Reversal[]> {
    const lines = await this.#fates.timelinesOf(revision);
    const reversals = new Map<string, Reversal>();
    const byKey = new Map<string, Reversal>();
    for (const line of lines) {
      const kind = await this.#context.registry.kind(line.after.kind);
      const keys = line.refs.map((ref) => objectKey(kind.name, ref));
      const merges = kind.overlap?.hasParts;
      const reversal = {
        kind,
        expected: stateOf(kind, line.after),
        target: stateOf(kind, line.before),
        keys,
        lines: line,
        merges,
      };
      for (const key of keys) byKey.set(key, reversal);
    }
    const objects = all.filter(({ kind }) => kind.name !== LEASE_KIND);
    const isWidened = (step: Step): boolean => this.#throughWholes || byKey.has(keyOf(asWhole(step)));
    const widened = new Set(
      objects.filter((step) => step.kind.overlap?.partOf && isWidened(step)).map((step) => keyOf(asWhole(step))),
    );
    const steps = widened.size > 0 ? asWholes(objects) : objects;
    for (const step of steps.toReversed()) {
      const { kind, ref, before, after } = step;
      const key = keyOf(step);
      const plain = {
        kind,
        expected: place(ref, after),
        target: place(ref, before),
        keys: [key],
        merges: widened.has(key),
      };
      const reversal = byKey.get(key) ?? plain;
      reversals.set(reversal.keys.join(), reversal);
    }
    // A keep or an extension has timelines, and no steps on their objects.
    for (const reversal of byKey.values()) reversals.set(reversal.keys.join(), reversal);
    return [...reversals.values()];
  }

  async #read(kind: AnyKind, object: Placed | null): Promise<Placed | null> {
    return object && place(object.ref, await this.#draft.read(kind, kind.ref.parse(object.ref)));
  }

  /** The object's timeline as far as it has been rewound. */
  async #liveTimeline({ kind, lines, keys }: Reversal): Promise<Timeline | undefined> {
    if (!lines) return undefined;
    const rewound = this.#draft.timelines.get(
      keys.map((key) => this.#timelineIds.get(key)).find(Boolean) ?? lines.after.id,
    );
    if (rewound) return rewound.after;
    for (const ref of lines.refs) {
      const stored = await timelineAt(this.#context.instance, kind.name, ref);
      if (stored && !this.#draft.timelines.has(stored.id)) return stored;
    }
    return undefined;
  }

  async #check(revision: Revision, reversal: Reversal): Promise<Checked> {
    const { kind, expected, target, keys, lines, merges } = reversal;
    const [atExpected, atTarget] = [await this.#read(kind, expected), await this.#read(kind, target)];
    const current = atExpected ?? atTarget;
    const live = await this.#liveTimeline(reversal);
    const known = new Set(lines ? [...leasesOn(lines.after), ...leasesOn(lines.before)] : []);
    const later = live?.layers.filter(({ lease }) => lease !== undefined && !known.has(lease)) ?? [];
    const isTaken = atExpected !== null && atTarget !== null && !sameData(atExpected.ref, atTarget.ref);
    const isAsLeft = samePlaced(kind, current, expected) && !isTaken && later.length === 0;
    // Version 1 has no timelines. There, undoing a rename after the leased object has gone would bring it back for good.
    const wentWithLease = !lines && target === null && current === null && Boolean(revision.inherits?.length);
    if (!isAsLeft && !wentWithLease && samePlaced(kind, current, target)) return { keys, steps: [] };
    if (lines && !live?.layers.length && leasesOn(lines.before).length === 0 && samePlaced(kind, expected, target))
      return { keys, steps: [] };

    let [after, result] = [lines && { ...lines.before, id: live?.id ?? lines.before.id }, target];
    if (!isAsLeft) {
      const edits = expected &&
        current &&
        target && { common: expected.state, winner: current.state, other: target.state };
      const merged = merges && edits ? mergeStates(kind, { ...edits, byHand: true }) : undefined;
      if (!merged || merged.conflict) {
        const ref = kind.ref.parse((expected ?? target)?.ref ?? lines?.refs[0]);
        const difference = { kind, ref, before: expected?.state ?? null, after: current?.state ?? null };
        return { keys, steps: [], obstacle: changedSince(revision.changeId, difference) };
      }
      result = place(current?.ref, merged.value);
      if (after) {
        // What has happened to the object since goes on top of its earlier timeline.
        const actual = live && withActualState(kind, live, current);
        const meanwhile = actual ? stateOf(kind, actual, (id) => !known.has(id)) : current;
        after = { ...after, layers: [...after.layers, { from: expected, to: meanwhile, byHand: true }, ...later] };
        after = withActualState(kind, after, result);
      }
    }
    const steps = stepsBetween(kind, current, result);
    const obstacle = await this.#refusal(revision, steps).catch(toFailure);
    const before = live ?? (after && { ...after, base: current, layers: [] });
    return { keys, steps, obstacle, line: before && after && { before, after } };
  }

  /** Throws if the guard or the system would refuse one of these steps, which would otherwise refuse the whole undo. */
  async #refusal(revision: Revision, steps: readonly Step[]): Promise<undefined> {
    const context = this.#context;
    // Under an unchanged guard, the earlier state was either allowed or written by the owner. An agent that may remove
    // the owner's entry must also be able to put it back.
    const guardHasChanged = steps.length > 0 && !(await isGuardUnchangedSince(context.instance, revision.ts));
    for (const step of await loadSteps(context, steps.map(storeStep))) {
      const { kind, ref, before, after } = step;
      if (guardHasChanged && after !== null && after !== undefined) await kind.guard?.({ ref, before, after }, context);
      if (!this.#throughWholes) continue;
      if (kind.assess && sameState(kind, before, await kind.read?.(ref, context))) await assess(context, step);
      this.#refuseOverlap(revision, step);
    }
    return undefined;
  }

  /** The draft knows objects by their references, so it cannot tell what one of them makes of another that it overlaps. */
  #refuseOverlap({ changeId }: Revision, step: Step): void {
    const places = step.kind.overlap?.places(step) ?? [];
    const other = (places.length > 0 ? this.#draft.touched : []).find(
      (each) => each.kind !== step.kind && placesOverlap(places, each.kind.overlap?.places(each) ?? []),
    );
    if (other)
      throw new Error(
        `Change ${changeId} overlaps a later change to ${other.kind.label(other.ref)}. Undo it by its id afterwards.`,
      );
  }
}

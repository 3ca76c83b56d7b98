import { cached, distinct } from "../../formats/maps.js";
import type { AnyKind, Placed } from "../kind.js";
import type { Comparison } from "../plan/comparison.js";
import { type Step, keyOf, objectKey } from "../step.js";
import { type Timeline, leasesOn, refsOf, samePlaced, stateOf, stepsBetween } from "./timeline.js";

// The network after each lease's end, with and without a planned change, as steps from today's state.

/** A leased object. `today` is its timeline without the change, and `planned` the one with it. */
export interface Track {
  kind: AnyKind;
  today: Timeline;
  planned: Timeline;
}

/** A time at which leases end. */
export interface Moment {
  at: number;
  leaseIds: string[];
  tracks: Track[];
}

/** When each lease ends, without the change and with it. One that is not listed never does. */
export interface Ends {
  today: Map<string, number>;
  planned: Map<string, number>;
}

export class Future {
  readonly #tracks: Track[] = [];
  readonly #ends: Ends;
  /** The change's steps on objects that have no timeline. */
  readonly #permanent: Step[];

  constructor(own: readonly Track[], steps: readonly Step[], ends: Ends) {
    this.#tracks.push(...own);
    this.#ends = ends;
    const tracked = new Set(own.flatMap((track) => keysOf(track)));
    this.#permanent = steps.filter((step) => !tracked.has(keyOf(step)));
  }

  has(timelineId: string | undefined): boolean {
    return this.#tracks.some(({ planned }) => planned.id === timelineId);
  }

  /** Takes in an object that the change does not write, with the ends of its leases. */
  add(kind: AnyKind, line: Timeline, ends: ReadonlyMap<string, number>): void {
    this.#tracks.push({ kind, today: line, planned: line });
    for (const id of leasesOn(line).filter((each) => !this.#ends.today.has(each) && ends.has(each))) {
      this.#ends.today.set(id, ends.get(id) ?? Infinity);
      this.#ends.planned.set(id, ends.get(id) ?? Infinity);
    }
  }

  stateAt(track: Track, side: keyof Ends, time: number): Placed | null {
    return stateOf(track.kind, track[side], (id) => (this.#ends[side].get(id) ?? Infinity) <= time);
  }

  /** Soonest first. */
  moments(): Moment[] {
    const byTime = new Map<number, Moment>();
    for (const track of this.#tracks) {
      for (const side of ["today", "planned"] as const) {
        for (const id of leasesOn(track[side])) {
          const at = this.#ends[side].get(id) ?? Infinity;
          const moment = cached(byTime, at, () => ({ at, leaseIds: [], tracks: [] }));
          if (!moment.leaseIds.includes(id)) moment.leaseIds.push(id);
          if (moment.tracks.at(-1) !== track) moment.tracks.push(track);
        }
      }
    }
    return [...byTime.values()].filter(({ at }) => at < Infinity).toSorted((a, b) => a.at - b.at);
  }

  /** What leads from today's network to that of a time. Undefined when the change makes no difference then. */
  stepsUntil(time: number): Record<keyof Ends, Step[]> | undefined {
    const steps = { today: new Array<Step>(), planned: [...this.#permanent] };
    let differs = this.#permanent.length > 0;
    for (const track of this.#tracks) {
      const now = stateOf(track.kind, track.today);
      const [today, planned] = [this.stateAt(track, "today", time), this.stateAt(track, "planned", time)];
      differs ||= !samePlaced(track.kind, today, planned);
      steps.today.push(...stepsBetween(track.kind, now, today));
      steps.planned.push(...stepsBetween(track.kind, now, planned));
    }
    return differs ? steps : undefined;
  }
}

export function keysOf({ today, planned }: Track): string[] {
  const refs = today === planned ? refsOf(today) : [...refsOf(today), ...refsOf(planned)];
  return distinct(refs.map((ref) => objectKey(planned.kind, ref)));
}

/**
 * The moments that have to be judged, so that every row which ever exists is seen in one of them. Ends in different
 * lanes cannot affect each other, so one look after the last of them does for all. An end that only closes needs none.
 */
export function momentsToJudge(future: Future, laneOf: Comparison["laneOf"], limits: readonly number[]): Moment[] {
  const chosen: Moment[] = [];
  const unseen = new Set<string | undefined>();
  const all = future.moments();
  const lanesOf = ({ at, tracks }: Moment): { name?: string; onlyCloses: boolean }[] =>
    tracks.flatMap((track) => {
      // The states in between those of a stack of layers are in no map that has been read.
      const isSimple = track.today === track.planned && track.planned.layers.length === 1;
      const isGone = future.stateAt(track, "planned", at) === null;
      return keysOf(track).map((key) => {
        const lane = isSimple ? laneOf(key) : undefined;
        return { name: lane?.name, onlyCloses: isGone && lane?.hasRival === false };
      });
    });
  for (const [index, moment] of all.entries()) {
    const lanes = lanesOf(moment);
    const previous = all[index - 1];
    const interferes =
      unseen.has(undefined) || lanes.some(({ name }) => (name === undefined ? unseen.size > 0 : unseen.has(name)));
    if (previous && (interferes || limits.some((limit) => previous.at <= limit && limit < moment.at))) {
      chosen.push(previous);
      unseen.clear();
    }
    for (const { name, onlyCloses } of lanes) if (!onlyCloses) unseen.add(name);
  }
  return [...chosen, ...all.slice(-1)];
}

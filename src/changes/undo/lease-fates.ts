import { distinct } from "../../formats/maps.js";
import type { Transition } from "../kind.js";
import { leaseKind, openLease } from "../leases/kind.js";
import { type Lease, type LeaseTerms, type LeasedObject, endOf, leaseTerms, termsCopies } from "../leases/store.js";
import { partOf, timelineOfPart } from "../leases/timeline-store.js";
import {
  type Timeline,
  type TimelineChange,
  leasesOn,
  place,
  withActualState,
  withLeasesKept,
  withoutLeases,
  refsOf,
} from "../leases/timeline.js";
import { Draft } from "../plan/draft.js";
import { asWhole, asWholes, keyOf, loadStep, loadSteps, stepsOf, storeStep } from "../step.js";
import type { WriteContext } from "../write-context.js";
import type { Revision } from "./revisions.js";

// What has become of the leases that a revision names, and what an undo makes of them. A lease that is still open keeps
// its present end. One that the undone change ended comes back. One that was kept counts as permanent, and one that has
// expired stays ended.

export class LeaseFates {
  readonly #context: WriteContext;
  /** The leases that the undo brings back, or whose end it moves back. */
  readonly #restored = new Map<string, LeaseTerms>();
  /** Those of them whose extension or keeping is undone. Each gets a step of its own, so that the diff shows it. */
  readonly #moved = new Set<string>();
  /** The leases whose keeping had been undone, and that are kept again. */
  readonly #keptAgain = new Set<string>();
  /** The expired leases whose change would otherwise have come back. */
  readonly dropped = new Set<string>();

  constructor(context: WriteContext) {
    this.#context = context;
  }

  async #fateOf(id: string): Promise<"open" | "expired" | "kept" | "gone"> {
    if (this.#keptAgain.has(id)) return "kept";
    if (this.#restored.has(id) || (await openLease(this.#context.instance, id).catch(() => undefined))) return "open";
    return (await termsCopies.find(this.#context.instance, id))?.outcome ?? "gone";
  }

  /** A revision's timelines as they count today, each with all references that its object had. */
  async timelinesOf(revision: Revision): Promise<(TimelineChange & { refs: unknown[] })[]> {
    const lines = revision.timelines ?? (await timelinesOfVersion1(this.#context, revision));
    const fates = new Map<string, string>();
    for (const id of new Set(lines.flatMap(({ before, after }) => [...leasesOn(before), ...leasesOn(after)])))
      fates.set(id, await this.#fateOf(id));
    return lines.map(({ before, after }) => {
      const stayed = new Set(leasesOn(after));
      const comesBack = (id: string): boolean =>
        !stayed.has(id) && (fates.get(id) !== "expired" || id === revision.endsLease);
      const asToday = (line: Timeline): Timeline => {
        const kept = withLeasesKept(line, (id) => fates.get(id) === "kept" && !comesBack(id));
        return withoutLeases(kept, (id) => fates.get(id) !== "open" && !comesBack(id));
      };
      for (const id of leasesOn(before)) if (fates.get(id) === "expired" && !comesBack(id)) this.dropped.add(id);
      return { before: asToday(before), after: asToday(after), refs: distinct([...refsOf(before), ...refsOf(after)]) };
    });
  }

  /** Notes the earlier terms of the leases on a timeline that has been put back. Those that are open keep their own. */
  bringBack({ termsBefore, endedLeases }: Revision, ids: readonly string[]): void {
    for (const terms of termsBefore ?? endedLeases ?? [])
      if (ids.includes(terms.changeId) && !this.#moved.has(terms.changeId))
        this.#restored.set(terms.changeId, leaseTerms.parse(terms));
  }

  /** Takes back an extension or a keep, or the undo of one. */
  async moveBack(steps: readonly Transition<{ changeId: string }, Lease>[]): Promise<void> {
    for (const {
      ref: { changeId },
      before,
    } of steps) {
      if ((await this.#fateOf(changeId)) === "expired") continue;
      this.#restored.delete(changeId);
      this.#keptAgain.delete(changeId);
      this.#moved.add(changeId);
      if (before) this.#restored.set(changeId, leaseTerms.parse(before));
      else this.#keptAgain.add(changeId);
    }
  }

  /** Forgets the earlier terms of each lease that is open, unless the undo moves its end. */
  async #keepPresentTerms(): Promise<void> {
    for (const id of this.#restored.keys())
      if (!this.#moved.has(id) && (await openLease(this.#context.instance, id).catch(() => undefined)))
        this.#restored.delete(id);
  }

  /** The leases that would come back with an end that has passed. */
  async overdue(): Promise<Set<string>> {
    await this.#keepPresentTerms();
    return new Set(
      [...this.#restored.values()].filter((terms) => endOf(terms) <= Date.now()).map(({ changeId }) => changeId),
    );
  }

  /** Sets the ends that move back, and returns the terms of the leases that come back. */
  async settle(draft: Draft, open: ReadonlySet<string>): Promise<LeaseTerms[]> {
    const revives: LeaseTerms[] = [];
    for (const changeId of this.#keptAgain) if (!open.has(changeId)) await draft.set(leaseKind, { changeId }, null);
    for (const [changeId, terms] of this.#restored) {
      const now = this.#moved.has(changeId) ? await draft.read(leaseKind, { changeId }) : null;
      if (!now && open.has(changeId)) revives.push(terms);
      if (!this.#moved.has(changeId) || !open.has(changeId)) continue;
      const lines = [...draft.timelines.values()].map(({ after }) => after);
      const parts = now?.parts ?? (await Promise.all(lines.map((line) => this.#partOf(line, changeId)))).flat();
      await draft.set(leaseKind, { changeId }, { objects: [], ...now, ...terms, parts });
    }
    return revives;
  }

  async #partOf(line: Timeline, changeId: string): Promise<LeasedObject[]> {
    const part = partOf(await this.#context.registry.kind(line.kind), line, changeId);
    return part ? [part] : [];
  }
}

/** Version 1 kept no timelines, only the leases that a change ended, each with the objects concerned. */
async function timelinesOfVersion1(
  context: WriteContext,
  { changeId, endedLeases = [], steps }: Revision,
): Promise<TimelineChange[]> {
  const wholes = asWholes(await loadSteps(context, steps));
  const kept = stepsOf(wholes, leaseKind).flatMap(({ before, after }) => (before && !after ? before : []));
  const lines: TimelineChange[] = [];
  for (const lease of [...endedLeases, ...kept]) {
    for (const part of lease.parts ?? []) {
      const own = asWhole(await loadStep(context, part));
      const step = wholes.find((each) => keyOf(each) === keyOf(own));
      const single = timelineOfPart(lease.changeId, { ...storeStep(own), timeline: `${changeId}-v1-${lines.length}` });
      const before = step ? withActualState(own.kind, single, place(step.ref, step.before)) : single;
      lines.push({ before, after: { ...before, base: place(own.ref, (step ?? own).after), layers: [] } });
    }
  }
  return lines;
}

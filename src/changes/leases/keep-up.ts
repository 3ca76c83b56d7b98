import { sameData } from "../../formats/data.js";
import { Instance } from "../../instance/instance.js";
import { type AnyKind, type Placed, sameState, placesOverlap } from "../kind.js";
import { LEASE_KIND, type Proposal } from "../proposal.js";
import { type Step, asWholes, loadStep, loadSteps, storeStep } from "../step.js";
import type { Revision } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import { timelinesAfter } from "./follow.js";
import {
  type LeaseTerms,
  type LeasedObject,
  endOf,
  endingAt,
  leaseTerms,
  leases,
  leasesHolding,
  objectDigest,
  openParts,
  recordOutcome,
  scanLeases,
  updateLease,
} from "./store.js";
import { storeTimelines, timelineOf } from "./timeline-store.js";
import {
  type Timeline,
  type TimelineChange,
  leasesOn,
  mergeStates,
  place,
  simplified,
  stateOf,
  withActualState,
} from "./timeline.js";

// Brings the leases up to date with a change that has been written.

/** Whether one of the step's places lies in or around one of the part's. */
async function overlaps(context: WriteContext, part: LeasedObject, step: Step): Promise<boolean> {
  const leased = await loadStep(context, part);
  return placesOverlap(leased.kind.overlap?.places(leased) ?? [], step.kind.overlap?.places(step) ?? []);
}

function renamed(line: Timeline, step: Step): Timeline {
  const rename = (object: Placed | null): Placed | null =>
    object && (step.kind.overlap?.rename?.(step, line.kind, object) ?? object);
  const layers = line.layers.map((each) => ({ ...each, from: rename(each.from), to: rename(each.to) }));
  return { ...line, base: rename(line.base), layers };
}

/**
 * A write may change a leased object under another reference: a tailnet's name servers are also part of its whole DNS
 * configuration, and a renamed identity is named in policies. Returns those timelines, read again. `isOverlaid`: a
 * temporary write lies on that object, and has to end no later than its leases.
 */
export async function overlappedTimelines(
  context: WriteContext,
  change: Pick<Proposal, "ttlMs">,
  written: readonly Step[],
  direct: readonly TimelineChange[],
): Promise<(TimelineChange & { isOverlaid?: boolean })[]> {
  const { instance, registry } = context;
  const steps = asWholes(written).filter(({ kind }) => kind.overlap);
  const found = new Map<string, TimelineChange & { isOverlaid?: boolean }>();
  const done = new Set(direct.map(({ after }) => after.id));
  for (const { changeId, parts } of steps.length > 0 ? scanLeases(instance).all : []) {
    for (const part of openParts(parts).filter(({ timeline = "" }) => !done.has(timeline))) {
      const near = steps.filter(({ kind }) => registry.lockOf(kind.name) === registry.lockOf(part.kind));
      const before = near.length > 0 ? await timelineOf(instance, changeId, part) : undefined;
      if (!before) continue;
      done.add(before.id);
      const kind = await registry.kind(part.kind);
      let after = near.reduce(renamed, before);
      const isOverlaid = (await Promise.all(near.map((step) => overlaps(context, part, step)))).includes(true);
      const ref = stateOf(kind, after)?.ref;
      if (isOverlaid && change.ttlMs === undefined && ref !== undefined) {
        const now = await kind.read?.(kind.ref.parse(ref), context).catch(() => undefined);
        if (now !== undefined) after = simplified(kind, withActualState(kind, after, place(ref, now)));
      }
      if (isOverlaid || !sameData(before, after)) found.set(before.id, { before, after, isOverlaid });
    }
  }
  return [...found.values()];
}

/** The terms of the leases on these timelines, by their ids. */
export async function termsOn(instance: Instance, lines: readonly Timeline[]): Promise<Map<string, LeaseTerms>> {
  const found = await Promise.all([...new Set(lines.flatMap(leasesOn))].map((id) => leases.find(instance, id)));
  return new Map(found.filter((each) => each !== undefined).map((each) => [each.changeId, leaseTerms.parse(each)]));
}

/** The terms of the lease that a change with a ttl gets, counted from now. */
export function ownTerms(change: Pick<Proposal, "changeId" | "ttlMs" | "endsAt">, now = Date.now()): LeaseTerms[] {
  if (change.ttlMs === undefined) return [];
  const expiresAt = change.endsAt ?? new Date(now + change.ttlMs).toISOString();
  return [{ changeId: change.changeId, ...endingAt(expiresAt), madeAt: new Date(now).toISOString(), summary: "" }];
}

/** The earlier lease whose end takes a change's new layer along, by removing what that layer has changed. */
export function leaseBeneath(
  kind: AnyKind,
  { before, after }: TimelineChange,
  terms: ReadonlyMap<string, LeaseTerms>,
): LeaseTerms | undefined {
  const top = stateOf(kind, after);
  if (top === null || after.layers.length < 2) return undefined;
  const own = after.layers.at(-1);
  const earlier = new Set(leasesOn(before));
  const isLost = (hasEnded: (id: string) => boolean): boolean => {
    const rest = stateOf(kind, after, hasEnded);
    if (!rest || !own?.from || !own.to || !kind.merge) return rest === null;
    return !sameState(
      kind,
      rest.state,
      mergeStates(kind, { common: own.from.state, winner: rest.state, other: own.to.state }).value,
    );
  };
  if (!isLost((id) => earlier.has(id))) return undefined;
  const inOrder = [...earlier].flatMap((id) => terms.get(id) ?? []).toSorted((a, b) => endOf(a) - endOf(b));
  return inOrder.find((_, index) =>
    isLost((id) => inOrder.slice(0, index + 1).some(({ changeId }) => changeId === id)),
  );
}

/** What a revision keeps about leases: enough to store them again after a crash, and to undo the change. */
export type LeaseRecord = Required<Pick<Revision, "timelines" | "overlapped" | "termsBefore" | "newTerms">> &
  Pick<Revision, "expiresAt">;

/** The stored terms, as they were before the change. A change to a lease itself has already rewritten its record. */
function termsBeforeChange(stored: ReadonlyMap<string, LeaseTerms>, steps: readonly Step[]): LeaseTerms[] {
  const byId = new Map(stored);
  for (const { kind, before } of steps) {
    if (kind.name !== LEASE_KIND || !before) continue;
    const terms = leaseTerms.parse(before);
    byId.set(terms.changeId, terms);
  }
  return [...byId.values()];
}

/** The lease that the change itself starts, if it has a ttl. It ends no later than any of the `limits`. */
function startedTerms(change: Proposal, limits: readonly LeaseTerms[], wasLive?: boolean): LeaseTerms[] {
  const { summary, cutConnection, excusedRows, risks } = change;
  return ownTerms(change).map((terms) => {
    const { expiresAt, byUptime } = limits.reduce(
      (soonest, each) => (endOf(each) < endOf(soonest) ? each : soonest),
      terms,
    );
    return { ...terms, summary, cutConnection, excusedRows, wasLive, risky: risks.length > 0, expiresAt, byUptime };
  });
}

/** Works out what a written change does to leases. It stores nothing. */
export async function leaseRecordOf(context: WriteContext, change: Proposal, wasLive?: boolean): Promise<LeaseRecord> {
  const { instance, registry } = context;
  const steps = await loadSteps(context, change.steps);
  const direct = await timelinesAfter(context, change, steps);
  const overlapped = await overlappedTimelines(context, change, steps, direct);
  const stored = await termsOn(
    instance,
    [...direct, ...overlapped].flatMap(({ before, after }) => [before, after]),
  );
  const termsOf = (changes: readonly TimelineChange[]): LeaseTerms[] =>
    changes.flatMap(({ after }) => leasesOn(after)).flatMap((id) => stored.get(id) ?? []);
  const overlaid = overlapped.filter(({ isOverlaid }) => isOverlaid);
  const started = [...startedTerms(change, termsOf(overlaid), wasLive), ...(change.revives ?? [])];

  // The change also goes with an earlier lease that made the object on which it lies, or whose end removes its layer.
  // An undo brings its own timelines, and adds no layer.
  const creators = termsOf(overlaid.filter(({ after }) => after.base === null));
  const beneath: LeaseTerms[] = [];
  for (const each of change.timelines ? [] : direct) {
    const terms = leaseBeneath(await registry.kind(each.after.kind), each, stored);
    if (terms) beneath.push(terms);
  }
  // Prolonging such a lease now prolongs this change too, so it takes on the risk.
  const nowRisky = change.risks.length > 0 ? beneath.filter(({ risky }) => !risky) : [];
  return {
    timelines: direct,
    overlapped: overlapped.map(({ before, after }) => ({ before, after })),
    termsBefore: termsBeforeChange(stored, steps),
    newTerms: [...started, ...nowRisky.map((terms) => ({ ...terms, risky: true }))],
    expiresAt: [...started, ...creators, ...beneath].map(({ expiresAt }) => expiresAt).toSorted()[0],
  };
}

/** Safe to repeat after a crash. */
export async function storeLeaseRecord(
  context: WriteContext,
  change: Proposal,
  record: Partial<LeaseRecord>,
): Promise<void> {
  const { instance } = context;
  const { timelines: direct = [], overlapped = [], newTerms = [], termsBefore = [] } = record;
  await storeTimelines(context, [...direct, ...overlapped], newTerms, change.closing ? change.endsLease : undefined);
  for (const { changeId } of newTerms.filter(({ risky }) => risky))
    await updateLease(instance, changeId, (current) =>
      current && !current.risky ? { ...current, risky: true } : current,
    );
  const ended = termsBefore.find(({ changeId }) => changeId === change.endsLease);
  if (ended) await recordOutcome(instance, ended, "expired");
  // A lease that only waits to see an object closed lets go of it once netwright writes that object again.
  for (const step of asWholes(await loadSteps(context, change.steps))) {
    const digest = objectDigest(storeStep(step));
    const isStale = (part: LeasedObject): boolean => Boolean(part.isLoose) && objectDigest(part) === digest;
    for (const { changeId, parts = [] } of await leasesHolding(instance, digest)) {
      if (!parts.some(isStale) || (change.closing && changeId === change.endsLease)) continue;
      await updateLease(
        instance,
        changeId,
        (current) => current && { ...current, parts: current.parts?.filter((part) => !isStale(part)) },
      );
    }
  }
}

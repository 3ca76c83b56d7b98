import { sameData } from "../../formats/data.js";
import { Instance } from "../../instance/instance.js";
import { recordStore } from "../../instance/record-store.js";
import type { AnyKind, Transition } from "../kind.js";
import { type Step, asWholes, storeStep } from "../step.js";
import type { WriteContext } from "../write-context.js";
import {
  type Lease,
  type LeaseTerms,
  type LeasedObject,
  digestsOf,
  isOpen,
  leases,
  leasesHolding,
  objectDigest,
  openParts,
  updateLease,
} from "./store.js";
import {
  type Timeline,
  type TimelineChange,
  leasesOn,
  place,
  refsOf,
  stateOf,
  timeline,
  withLeasesKept,
  withoutLeases,
  simplified,
  stateAt,
} from "./timeline.js";

// Stores timelines, and keeps each lease's parts in step with them. Only an object with an open lease has a timeline.
// The caller holds the lock of the object's system.

export const timelines = recordStore("timelines", timeline);
/** Read only when the timeline's own file is damaged. */
const copies = recordStore("timeline-copies", timeline);

export async function saveTimeline(instance: Instance, line: Timeline): Promise<void> {
  for (const store of [copies, timelines])
    await (line.layers.length > 0 ? store.write(instance, line.id, line) : store.remove(instance, line.id));
}

/** A lease's record of its layer on a timeline. */
export function partOf(kind: AnyKind, line: Timeline, leaseId: string): LeasedObject | undefined {
  const own = line.layers.filter(({ lease }) => lease === leaseId);
  if (own.length === 0) return undefined;
  const refs = refsOf(line);
  const ref = (refs.length > 1 ? stateOf(kind, line)?.ref : undefined) ?? refs.at(-1);
  const otherRefs = refs.length > 1 ? refs.filter((each) => !sameData(each, ref)) : undefined;
  const [before, after] = [own[0]?.from?.state ?? null, own.at(-1)?.to?.state ?? null];
  return { kind: line.kind, ref, before, after, timeline: line.id, otherRefs };
}

/** A part once its end is written. It then remembers that end, in place of a layer of the timeline. */
export function asEnded(
  part: Pick<LeasedObject, "kind" | "timeline">,
  { ref, before, after }: Transition<unknown, unknown>,
): LeasedObject {
  return { ...part, ref, otherRefs: undefined, isLoose: true, before: after, after: before };
}

function endedPartOf(kind: AnyKind, { before, after }: TimelineChange): LeasedObject {
  const [leased, rest] = [stateOf(kind, before), stateOf(kind, after)];
  const ref = (leased ?? rest)?.ref ?? refsOf(before)[0];
  const end = { ref, before: stateAt(leased, ref), after: stateAt(rest, ref) };
  return asEnded({ kind: kind.name, timeline: before.id }, end);
}

/** A timeline with only this part's own change. */
export function timelineOfPart(
  leaseId: string,
  { timeline: id = "", kind, ref, before, after }: LeasedObject,
): Timeline {
  const [from, to] = [place(ref, before), place(ref, after)];
  return { id, kind, base: from, layers: [{ lease: leaseId, from, to }] };
}

/** Undefined when the part's end has been written, and the lease only waits to see it closed. */
export async function timelineOf(
  instance: Instance,
  leaseId: string,
  part: LeasedObject,
): Promise<Timeline | undefined> {
  const line = await timelines
    .read(instance, part.timeline ?? "")
    .catch(() => copies.read(instance, part.timeline ?? ""));
  if (!line || !leasesOn(line).includes(leaseId)) return undefined;
  // A lease whose file someone has deleted will never end.
  const others = leasesOn(line).filter((id) => id !== leaseId);
  const open = others.length > 0 ? new Set(await leases.names(instance)) : undefined;
  return open ? withLeasesKept(line, (id) => id !== leaseId && !open.has(id)) : line;
}

export async function timelinesOfLease(instance: Instance, { changeId, parts }: Lease): Promise<Timeline[]> {
  const all = await Promise.all(openParts(parts).map((part) => timelineOf(instance, changeId, part)));
  return all.filter((line) => line !== undefined);
}

/** The timeline of the object that has this reference, or will get it back. */
export async function timelineAt(instance: Instance, kind: string, ref: unknown): Promise<Timeline | undefined> {
  const digest = objectDigest({ kind, ref });
  for (const { changeId, parts } of await leasesHolding(instance, digest)) {
    const part = openParts(parts).find((each) => each.kind === kind && digestsOf(each).includes(digest));
    const line = part && (await timelineOf(instance, changeId, part));
    if (line) return line;
  }
  return undefined;
}

/**
 * Stores what a change has made of some timelines. `terms` are for the leases that it starts or brings back. The lease
 * `ending` keeps its parts until they are seen to be closed. Safe to repeat.
 */
export async function storeTimelines(
  context: WriteContext,
  changes: readonly TimelineChange[],
  terms: readonly LeaseTerms[],
  ending?: string,
): Promise<void> {
  const { instance, registry } = context;
  const edits = new Map<string, Map<string, LeasedObject | undefined>>();
  for (const { before, after } of changes) {
    const kind = await registry.kind(after.kind);
    const [had, has] = [new Set(leasesOn(before)), new Set(leasesOn(after))];
    const sameRefs = refsOf(after).length === 1 && sameData(refsOf(before), refsOf(after));
    for (const id of new Set([...had, ...has])) {
      const isUntouched = sameRefs && had.has(id) && has.has(id) && !terms.some(({ changeId }) => changeId === id);
      if (isUntouched) continue;
      const part = partOf(kind, after, id) ?? (id === ending ? endedPartOf(kind, { before, after }) : undefined);
      edits.set(id, (edits.get(id) ?? new Map()).set(after.id, part));
    }
  }
  const storeParts = async (first: boolean): Promise<void> => {
    for (const [id, edited] of edits) {
      const started = terms.find(({ changeId }) => changeId === id);
      if (first !== (started !== undefined || ending !== undefined)) continue;
      await updateLease(instance, id, (current) => {
        const own = (current && isOpen(current) ? current : started) ?? current;
        const others = current?.parts?.filter(({ timeline: line = "" }) => !edited.has(line)) ?? [];
        const parts = [...others, ...[...edited.values()].filter((part) => part !== undefined)];
        return own && { objects: [], ...own, parts };
      });
    }
  };
  // A layer without its lease would count as permanent. In this order, a crash never leaves one. An end is
  // not repeated after a crash, so it takes away first the parts of the leases that have nothing left to do.
  await storeParts(true);
  for (const { after } of changes) await saveTimeline(instance, after);
  await storeParts(false);
}

/** Takes a lease off these objects, because its change turned out not to be in place there. */
export async function releaseObjects(context: WriteContext, leaseId: string, steps: readonly Step[]): Promise<void> {
  const { instance, registry } = context;
  const digests = new Set(asWholes(steps).map((step) => objectDigest(storeStep(step))));
  const isReleased = (part: LeasedObject): boolean => digestsOf(part).some((digest) => digests.has(digest));
  const parts = (await leases.find(instance, leaseId))?.parts?.filter(isReleased) ?? [];
  for (const part of parts) {
    const before = await timelineOf(instance, leaseId, part);
    const after =
      before &&
      simplified(
        await registry.kind(part.kind),
        withoutLeases(before, (id) => id === leaseId),
      );
    if (before && after) await storeTimelines(context, [{ before, after }], []);
  }
  if (parts.length > 0)
    await updateLease(
      instance,
      leaseId,
      (current) => current && { ...current, parts: current.parts?.filter((part) => !isReleased(part)) },
    );
}

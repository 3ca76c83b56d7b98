import type { Context } from "../changes/context.js";
import type { AnyKind, Placed } from "../changes/kind.js";
import { timelines } from "../changes/leases/timeline-store.js";
import { leasesOn, permanentState, stateOf } from "../changes/leases/timeline.js";
import { objectKey } from "../changes/step.js";
import type { WriteContext } from "../changes/write-context.js";
import { Failure } from "../errors.js";
import { sameData } from "../formats/data.js";
import type { Present, Section } from "../systems/section-source.js";
import { leaseFinder } from "./sections.js";

// The network file describes what is permanent. So a leased object is in it as it will be when all of its leases have
// ended: one that is removed for an hour is there, and one that is added for an hour is not.

/** An object whose permanent state differs from its present one. */
export interface Leased {
  kind: AnyKind;
  leaseId: string;
  now: Placed | null;
  permanent: Placed | null;
}

export async function leasedObjects({ instance, registry }: WriteContext): Promise<Leased[]> {
  const { records, damaged } = timelines.scan(instance);
  if (damaged[0])
    throw new Failure("unavailable", `${damaged[0].problem} So it is not known which objects are temporary.`);
  const all: Leased[] = [];
  for (const line of records) {
    const kind = await registry.kind(line.kind);
    const [leaseId = ""] = leasesOn(line);
    all.push({ kind, leaseId, now: stateOf(kind, line), permanent: permanentState(kind, line) });
  }
  return all;
}

/**
 * A section's entries as they will be without leases, and a reason for each one that it cannot give. The leased objects
 * that it has dealt with are added to `placed`.
 */
export async function permanentEntries(
  context: Context,
  section: Section,
  leased: readonly Leased[],
  placed: Set<Leased>,
): Promise<Present[]> {
  const leaseOf = leaseFinder(context.instance);
  const byKey = new Map(
    leased.flatMap((each) => (each.now ? [[objectKey(each.kind.name, each.now.ref), each] as const] : [])),
  );
  const lasting = async (each: Leased | undefined, present?: Present): Promise<Present | undefined> => {
    const found = each?.permanent && (await section.entryFor?.({ kind: each.kind.name, ...each.permanent }, context));
    if (each && (found || present)) placed.add(each);
    return found || undefined;
  };
  const entries: Present[] = [];
  for (const present of await section.read(context)) {
    const lease = leaseOf(present);
    const own = present.objects.flatMap(({ kind, ref }) => byKey.get(objectKey(kind, ref)) ?? []);
    const found = lease && own.length === 1 ? await lasting(own[0], present) : undefined;
    entries.push(found || (lease ? { ...present, leftOut: `change ${lease} has a lease on it` } : present));
  }
  for (const each of leased.filter(({ now }) => now === null)) {
    const found = await lasting(each);
    const next = entries.findIndex(({ objects }) => objects.some((object) => sameData(object, found?.precedes)));
    if (found) entries.splice(next === -1 ? entries.length : next, 0, found);
  }
  return entries;
}

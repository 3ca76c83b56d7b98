// A network file is made of sections, and each system supplies its own (`systems/section-source.ts`). A section only
// reads. Export lists what it reads, and apply compares that with the file and plans calls of the ordinary tools.

import { z } from "zod";
import { scanLeases, objectDigest, openParts, digestsOf } from "../changes/leases/store.js";
import type { Draft } from "../changes/plan/draft.js";
import type { Plan } from "../changes/plan/plan.js";
import type { WriteContext } from "../changes/write-context.js";
import { Failure } from "../errors.js";
import { shapeOf } from "../formats/schema-shape.js";
import type { Instance } from "../instance/instance.js";
import { type Entry, type Present, type Section, type SectionSource, textOf } from "../systems/section-source.js";
import type { System } from "../systems/system.js";

export interface CallableTool {
  write?: { plan(args: unknown, draft: Draft, context: FileContext): Promise<Plan> };
}

/** The part of a tool's context that export and apply need. */
export interface FileContext extends WriteContext {
  systems: readonly System[];
  catalogue: { permitted(name: string): Promise<CallableTool> };
  byPerson?: boolean;
}

export type Source = SectionSource & { system: System };

export function loadSources(systems: readonly System[]): Promise<Source[]> {
  return Promise.all(systems.map(async (system) => ({ ...(await system.sections?.()), system })));
}

export const fixedSections = (sources: readonly Source[]): Section[] => sources.flatMap((own) => own.sections ?? []);

/** The sections that a system has on this instance, in the order of the file. */
export async function sectionsOn(
  instance: Instance,
  { system, sections = [], namedSections }: Source,
): Promise<Section[]> {
  const features = system.features(instance);
  const fixed = sections.filter(({ requires = system.name }) => features.includes(requires));
  return [...fixed, ...((await namedSections?.on(instance)) ?? [])];
}

function valueSchema({ shape, entry }: Section): z.ZodType {
  const value = shapeOf(entry)?.value;
  if (!shape || !(value instanceof z.ZodType)) return z.array(entry);
  return shape === "map" ? z.record(z.string(), value) : value;
}

function shapeAt(sections: readonly Section[], depth: number): Record<string, z.ZodType> {
  const keys = new Set(sections.map(({ path }) => path[depth] ?? ""));
  const pairs = [...keys].map((key) => {
    const below = sections.filter(({ path }) => path[depth] === key);
    const own = below.find(({ path }) => path.length === depth + 1);
    return [key, (own ? valueSchema(own) : z.strictObject(shapeAt(below, depth + 1))).optional()];
  });
  return Object.fromEntries(pairs);
}

export function fileSchema(sources: readonly Source[]): z.ZodObject {
  const named = sources.flatMap(({ namedSections }) => namedSections ?? []);
  return z.strictObject({
    version: z.literal(1, "this netwright reads version 1, without quotes; upgrade it to open a newer file"),
    ...shapeAt(fixedSections(sources), 0),
    ...Object.fromEntries(named.map(({ key, entry }) => [key, z.record(z.string(), z.array(entry)).optional()])),
    end: z.literal(true).describe("The last key of the file, which shows that it was not cut off"),
  });
}

/** Gives the id of the change whose lease holds an object. */
export function leaseFinder(instance: Instance): (present: Present) => string | undefined {
  const { all, damaged } = scanLeases(instance);
  if (damaged.length > 0) {
    const message = `The lease of ${damaged[0]} cannot be read, so it is not known which objects are temporary.`;
    throw new Failure("unavailable", message, '"netwright doctor" tells more.');
  }
  const holders = new Map(
    all.flatMap(({ changeId, parts, objects }) =>
      (parts ? openParts(parts).flatMap(digestsOf) : objects).map((digest) => [digest, changeId]),
    ),
  );
  return ({ objects }) =>
    holders.size > 0 ? objects.map((each) => holders.get(objectDigest(each))).find(Boolean) : undefined;
}

export const keyOf = (section: Section, entry: Entry): string => section.keyOf?.(entry) ?? textOf(entry.name);

/** The section and the key: "gateway.services api.test". */
export const labelOf = ({ path }: Section, key: string): string => `${path.join(".")} ${key}`.trim();

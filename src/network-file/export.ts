import { stringify } from "yaml";
import { isRecord, sameData } from "../formats/data.js";
import { mapLeaves } from "../formats/leaves.js";
import { maskUrlPasswords } from "../secrets/mask.js";
import { scrubText } from "../secrets/scrub.js";
import { type Entry, type Present, type Section, textOf } from "../systems/section-source.js";
import type { System } from "../systems/system.js";
import { type Leased, leasedObjects, permanentEntries } from "./permanent.js";
import { referencer, secretPlaces } from "./secrets.js";
import { type FileContext, labelOf, loadSources, sectionsOn, keyOf } from "./sections.js";

const byText = (a: string, b: string): number => (a < b ? -1 : Number(a > b));

function sortedKeys(data: unknown): unknown {
  if (Array.isArray(data)) return data.map(sortedKeys);
  if (!isRecord(data)) return data;
  const entries = Object.entries(data).toSorted(([a], [b]) => byText(a, b));
  return Object.fromEntries(entries.map(([key, value]) => [key, sortedKeys(value)]));
}

/** Why an export leaves an object out, and a file that lacks it therefore does not prune it. */
export function whyLeftOut({ entry: schema }: Section, { entry, leftOut }: Present): string | undefined {
  if (leftOut) return leftOut;
  const [issue] = schema.safeParse(entry).error?.issues ?? [];
  if (issue) return `its tool would not take it (${[...issue.path.map(String), issue.message].join(": ")})`;
  const places = secretPlaces(entry);
  let hasSecret = false;
  mapLeaves(entry, (value, path) => {
    if (typeof value !== "string" || places.some((place) => sameData(place, path))) return;
    hasSecret ||= scrubText(maskUrlPasswords(value)) !== value;
  });
  return hasSecret ? "it holds a secret in a place that takes no reference" : undefined;
}

/** In the order of the tool's arguments, and with each `${` that is no reference escaped. */
function written(section: Section, entry: Entry): Entry {
  const places = secretPlaces(entry);
  const escape = (value: unknown, path: readonly unknown[]): unknown =>
    typeof value === "string" && !places.some((place) => sameData(place, path))
      ? value.replaceAll("${", () => "$${")
      : value;
  const keys = Object.keys(section.entry.shape).filter((key) => entry[key] !== undefined);
  return Object.fromEntries(keys.map((key) => [key, mapLeaves(sortedKeys(entry[key]), escape, [key])]));
}

function place(document: Entry, [key = "", ...rest]: readonly string[], value: unknown): void {
  const below = isRecord(document[key]) ? document[key] : {};
  if (rest.length > 0) place(below, rest, value);
  document[key] = rest.length > 0 ? below : value;
}

/** The network as one YAML document, and a sentence for each object that is not in it. */
export async function exportNetwork(
  context: FileContext,
  systems: readonly System[],
): Promise<{ text: string; leftOut: string[] }> {
  const [leased, placed] = [await leasedObjects(context), new Set<Leased>()];
  const withReferences = referencer(context.instance);
  const document: Entry = { version: 1 };
  const leftOut: string[] = [];
  const sections = await Promise.all((await loadSources(systems)).map((own) => sectionsOn(context.instance, own)));
  for (const section of sections.flat()) {
    await context.catalogue.permitted(section.readBy);
    const entries = new Map<string, Entry>();
    for (const present of (await permanentEntries(context, section, leased, placed)).filter(
      ({ builtIn }) => !builtIn,
    )) {
      const key = keyOf(section, present.entry);
      const repeated = entries.has(key) ? "it is there twice" : undefined;
      const reason = repeated ?? whyLeftOut(section, present);
      if (reason) leftOut.push(`${labelOf(section, key)} is left out: ${reason}.`);
      else entries.set(key, present.entry);
    }
    const listed = [...entries].map(([key, entry]) => ({ key, entry, order: section.sortKeyOf?.(entry) ?? key }));
    if (!section.order?.matters([...entries.values()])) listed.sort((a, b) => byText(a.order, b.order));
    const all: Entry[] = [];
    for (const { key, entry } of listed) all.push(written(section, await withReferences(labelOf(section, key), entry)));
    const asMap = (): Entry => Object.fromEntries(all.map(({ name, value }) => [textOf(name), value]));
    const value = section.shape === "value" ? all[0]?.value : section.shape === "map" ? asMap() : all;
    if (value !== undefined) place(document, section.path, value);
  }
  for (const { kind, leaseId, permanent } of leased.filter((each) => each.now === null && !placed.has(each)))
    if (permanent)
      leftOut.push(
        `${kind.label(kind.ref.parse(permanent.ref))} is left out: change ${leaseId} has removed it for a time.`,
      );
  const options = { lineWidth: 0, blockQuote: "literal", aliasDuplicateObjects: false, compat: "yaml-1.1" } as const;
  return { text: stringify({ ...document, end: true }, options), leftOut };
}

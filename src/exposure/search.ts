// `network_search`: finds a port, host, user or tag in each system's own objects and in the rows of the map.

import { objectKey } from "../changes/step.js";
import { type DataPath, describePath, isRecord } from "../formats/data.js";
import { distinct } from "../formats/maps.js";
import { maskSecrets } from "../secrets/mask.js";
import { MASK, scrubText } from "../secrets/scrub.js";
import type { SearchObject } from "../systems/search-source.js";
import type { UnknownSystem } from "./model.js";
import { exactMatcher, type Matcher, matcherFor } from "./search-terms.js";
import { askSystems, listRoutes, partlyRead, type SuiteContext } from "./sources.js";

export interface SearchRow {
  system: string;
  object: string;
  field: string;
  value: string;
  /** How the value leads to what is sought, when it does not name it itself. */
  via?: string;
}

function leavesOf(data: unknown, path: DataPath = []): { path: DataPath; value: string }[] {
  if (Array.isArray(data)) return data.flatMap((item, index) => leavesOf(item, [...path, index]));
  if (!isRecord(data))
    return typeof data === "string" || typeof data === "number" ? [{ path, value: scrubText(String(data)) }] : [];
  // A key can be a name too, as a network is in a policy's autoApprovers.
  return Object.entries(data).flatMap(([key, item]) => [
    ...(/[:/@]/.test(key) ? [{ path, value: scrubText(key) }] : []),
    ...leavesOf(item, [...path, key]),
  ]);
}

/** Values are masked before they are matched, so no search can confirm a guess at a secret. */
function rowsOf(system: string, { object, fields }: SearchObject, matchers: [Matcher, via?: string][]): SearchRow[] {
  return leavesOf(maskSecrets(fields)).flatMap(({ path, value }) => {
    const key = String(path.findLast((each) => typeof each === "string") ?? "");
    const match = value !== MASK && matchers.find(([matches]) => matches(value, key));
    return match ? [{ system, object, field: describePath(path), value, via: match[1] }] : [];
  });
}

/** An object's `address` joins two other fields, so it is a row only when neither of them is. */
function withoutJoined(rows: SearchRow[]): SearchRow[] {
  return rows.length > 1 ? rows.filter(({ field }) => field !== "address") : rows;
}

/** Searches the map's rows of every system, and the own objects of those systems that `mayRead` allows. */
export async function searchNetwork(
  context: SuiteContext,
  text: string,
  mayRead: (system: string) => boolean,
): Promise<{ rows: SearchRow[]; unknown: UnknownSystem[] }> {
  const matches = matcherFor(text);
  const readable = { ...context, systems: context.systems.filter(({ name }) => mayRead(name)) };
  const [own, map] = await Promise.all([
    askSystems(readable, async (system, timed) =>
      (await system.search?.())?.searchable(timed, (it) => matches(it, "")),
    ),
    listRoutes(context),
  ]);

  const listed = new Set<string>();
  const rows = own.answers.flatMap(({ system, answer: { objects = [], aliases = [] } = {} }) => {
    const others = aliases.map(({ name, via }): [Matcher, string] => [exactMatcher(name), via]);
    return objects.flatMap((object) => {
      const direct = withoutJoined(rowsOf(system, object, [[matches]]));
      const found = direct.length > 0 || others.length === 0 ? direct : rowsOf(system, object, others);
      if (found.length > 0 && object.stored) listed.add(objectKey(object.stored.kind, object.stored.ref));
      return found;
    });
  });
  for (const row of map.waysIn) {
    const { system, entry, target, object, program, container, image } = row;
    if (object && listed.has(objectKey(object.kind, object.ref))) continue;
    const containerPort = container && row.ports?.at(-1)?.low;
    const fields = { entry, target, program, container, image, containerPort };
    // The target of a longer chain is not written in the system at which it is entered.
    const via = row.hops.length > 1 ? row.hops.slice(1).join(", ") : undefined;
    const found = rowsOf(system, { object: `exposure ${entry}`, fields }, [[matches]]);
    rows.push(...found.map((hit) => (hit.field === "target" ? { ...hit, via } : hit)));
  }
  return { rows: distinct(rows), unknown: distinct([...partlyRead(own.answers), ...own.unknown, ...map.unknown]) };
}

import { z } from "zod";
import { Failure } from "../../errors.js";
import { canonicalJson, describePath, isRecord, sameData, valueAt } from "../../formats/data.js";
import { jsonFormat } from "../../formats/json/index.js";
import { parsePolicy, POLICY_FILE } from "./tailnet.js";

/** A place in the policy: the value at `path` or, with `item`, that item's presence in the list at `path`. */
export const slot = z.object({ path: z.array(z.string()), item: z.unknown().optional() });

export const entry = slot.extend({
  /** Undefined when the place is empty. */
  value: z.unknown().optional(),
  /** Where each copy of an item stands, and its text with its comments. */
  copies: z.array(z.object({ index: z.int(), source: z.string().optional() })).optional(),
  /** Of an empty place: the length of the shortest part of `path` that is missing too. */
  missingFrom: z.int().optional(),
});

export type Slot = z.output<typeof slot>;
export type Entry = z.output<typeof entry>;

/** Tailscale reads field names in any case ("ACLs"), so a second spelling would be a duplicate. Users' names differ. */
export function spelling(data: unknown, path: readonly string[]): string[] {
  return path.reduce<string[]>((found, key) => {
    const parent = valueAt(data, found);
    const isField = found.length === 0 || path[0] === "derpMap";
    const keys = isField && isRecord(parent) ? Object.keys(parent) : [];
    return [...found, keys.find((each) => each.toLowerCase() === key.toLowerCase()) ?? key];
  }, []);
}

export function listAt(data: unknown, path: readonly string[]): unknown[] {
  const list = valueAt(data, path) ?? [];
  if (Array.isArray(list)) return list;
  throw new Failure("invalid_input", `${POLICY_FILE}: "${describePath(path)}" is not a list.`);
}

function indexesOf(data: unknown, path: readonly string[], item: unknown): number[] {
  return listAt(data, path).flatMap((each, index) => (sameData(each, item) ? [index] : []));
}

export function readEntries(text: string, slots: readonly Slot[]): Entry[] {
  const { data } = parsePolicy(text);
  return slots.map(({ path, item }) => {
    const at = spelling(data, path);
    const indexes = item === undefined ? undefined : indexesOf(data, at, item);
    const value = indexes ? (indexes.length > 0 ? item : undefined) : valueAt(data, at);
    const copies = indexes?.map((index) => ({ index, source: jsonFormat.sourceOf(text, POLICY_FILE, [...at, index]) }));
    const missing = at.findIndex((_key, index) => valueAt(data, at.slice(0, index + 1)) === undefined);
    return { path, item, value, copies, missingFrom: missing === -1 ? undefined : missing + 1 };
  });
}

function isEmpty(value: unknown): boolean {
  return sameData(value, []) || sameData(value, {});
}

/** Takes away the containers that were made for an entry. Any other stays: without `grants`, everything is allowed. */
function pruned(text: string, { path, missingFrom = Infinity }: Entry): string {
  let rest = text;
  for (let length = path.length; length >= missingFrom; length--) {
    const { data } = parsePolicy(rest);
    const at = spelling(data, path.slice(0, length));
    if (isEmpty(valueAt(data, at))) rest = jsonFormat.remove(rest, POLICY_FILE, at);
  }
  return rest;
}

/** Makes one place hold what the entry says, touching no other byte. */
export function withEntry(text: string, { path, item, value, copies }: Entry): string {
  const { data } = parsePolicy(text);
  const at = spelling(data, path);
  if (item === undefined) {
    if (value !== undefined) return jsonFormat.set(text, POLICY_FILE, at, value);
    return valueAt(data, at) === undefined ? text : jsonFormat.remove(text, POLICY_FILE, at);
  }
  const indexes = indexesOf(data, at, item);
  if (value === undefined)
    return indexes.reduceRight((rest, index) => jsonFormat.remove(rest, POLICY_FILE, [...at, index]), text);
  if (indexes.length > 0) return text;
  const { length } = listAt(data, at);
  return (copies?.length ? copies : [{ index: length }]).reduce(
    (rest, { index, source }, count) =>
      jsonFormat.insert(rest, POLICY_FILE, at, Math.min(index, length + count), item, source),
    text,
  );
}

export function withEntries(text: string, entries: readonly Entry[]): string {
  // Removals first and insertions from the front, so that each index means what it did where it was read.
  const turn = ({ value, copies }: Entry): number => (value === undefined ? -1 : (copies?.[0]?.index ?? -1));
  const edited = entries.toSorted((a, b) => turn(a) - turn(b)).reduce(withEntry, text);
  return entries.filter(({ value }) => value === undefined).reduce(pruned, edited);
}

/** The places that some entries touch. An item is no place of its own when its whole list is one. */
export function slotsOf(entries: readonly Entry[]): Slot[] {
  const whole = new Set(entries.filter(({ item }) => item === undefined).map(({ path }) => canonicalJson(path)));
  const slots = entries.map(({ path, item }) => (whole.has(canonicalJson(path)) ? { path } : { path, item }));
  return [...new Map(slots.map((each) => [canonicalJson(each), each])).values()];
}

/** Removing what is not there is no error, but after a slip of the pen the access would silently stay. */
export function missedRemovals(text: string, entries: readonly Entry[]): string[] {
  const removals = entries.filter(({ value }) => value === undefined);
  return readEntries(text, removals)
    .filter(({ value }) => value === undefined)
    .map(
      ({ path, item }) =>
        `Not found, so not removed: ${item === undefined ? "" : `${JSON.stringify(item)} in `}${describePath(path)}.`,
    );
}

import { z } from "zod";
import { Failure } from "../../../errors.js";
import { canonicalJson, describePath, isRecord, sameData, valueAt } from "../../../formats/data.js";
import { jsonFormat } from "../../../formats/json/index.js";
import { parsePolicy, POLICY_FILE } from "../tailnet.js";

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
    const isField = found.length === 0 || path[0] === "derpMap" || (path[0] === "autoApprovers" && found.length === 1);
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

/** All but the insertion of an item. */
function withValue(text: string, { path, item, value }: Entry): string {
  const { data } = parsePolicy(text);
  const at = spelling(data, path);
  if (item === undefined) {
    if (value !== undefined) return jsonFormat.set(text, POLICY_FILE, at, value);
    return valueAt(data, at) === undefined ? text : jsonFormat.remove(text, POLICY_FILE, at);
  }
  const unwanted = value === undefined ? indexesOf(data, at, item) : [];
  return unwanted.reduceRight((rest, index) => jsonFormat.remove(rest, POLICY_FILE, [...at, index]), text);
}

/** From the front, so that each index means what it did where it was read. */
function withMissingItems(text: string, entries: readonly Entry[]): string {
  const { data } = parsePolicy(text);
  const insertions = entries.flatMap(({ path, item, value, copies = [{ index: Number.MAX_SAFE_INTEGER }] }) => {
    const at = spelling(data, path);
    const missing = item !== undefined && value !== undefined && indexesOf(data, at, item).length === 0;
    return missing ? copies.map((copy) => ({ ...copy, at, item })) : [];
  });
  return insertions
    .toSorted((a, b) => a.index - b.index)
    .reduce((rest, { at, item, index, source }) => {
      const { length } = listAt(parsePolicy(rest).data, at);
      return jsonFormat.insert(rest, POLICY_FILE, at, Math.min(index, length), item, source);
    }, text);
}

/** Makes each place hold what its entry says, touching no other byte. */
export function withEntries(text: string, entries: readonly Entry[]): string {
  const edited = withMissingItems(entries.reduce(withValue, text), entries);
  return entries.filter(({ value }) => value === undefined).reduce(pruned, edited);
}

export function withEntry(text: string, one: Entry): string {
  return withEntries(text, [one]);
}

/** The places that some entries touch. An item is left out when its whole list is included. */
export function slotsOf(entries: readonly Entry[]): Slot[] {
  const whole = new Set(entries.filter(({ item }) => item === undefined).map(({ path }) => canonicalJson(path)));
  const slots = entries.map(({ path, item }) => (whole.has(canonicalJson(path)) ? { path } : { path, item }));
  return [...new Map(slots.map((each) => [canonicalJson(each), each])).values()];
}

/** Removing what is not there is no error, but after a typing error the access would silently stay. */
export function missedRemovals(text: string, entries: readonly Entry[]): string[] {
  const removals = entries.filter(({ value }) => value === undefined);
  return readEntries(text, removals)
    .filter(({ value }) => value === undefined)
    .map(
      ({ path, item }) =>
        `Not found, so not removed: ${item === undefined ? "" : `${JSON.stringify(item)} in `}${describePath(path)}.`,
    );
}

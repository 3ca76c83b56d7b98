import { canonicalJson, isRecord, sameData } from "./data.js";

export interface Merged<T> {
  value: T;
  /** Both sides changed one place, in different ways. The winner's value stands there. */
  conflict: boolean;
}

/** Lists count as sets. A winner that kept none of the common items has replaced the list. */
function mergeLists(common: unknown[], winner: unknown[], other: unknown[]): Merged<unknown> {
  const [inCommon, inWinner, inOther] = [common, winner, other].map((list) => new Set(list.map(canonicalJson)));
  const has = (set: Set<string> | undefined, item: unknown): boolean => set?.has(canonicalJson(item)) ?? false;
  const added = other.filter((item) => !has(inCommon, item) && !has(inWinner, item));
  const replaced = common.length > 0 && !common.some((item) => has(inWinner, item));
  if (replaced) return { value: winner, conflict: added.length > 0 };
  return { value: [...winner.filter((item) => has(inOther, item) || !has(inCommon, item)), ...added], conflict: false };
}

/** A three-way merge of JSON data: `winner` and `other` are two edits of `common`, and the result has both. */
export function mergeData(common: unknown, winner: unknown, other: unknown): Merged<unknown> {
  if (sameData(common, other) || sameData(winner, other)) return { value: winner, conflict: false };
  if (sameData(common, winner)) return { value: other, conflict: false };
  const [from, to] = [common ?? [], other ?? []];
  if (Array.isArray(winner) && Array.isArray(from) && Array.isArray(to)) return mergeLists(from, winner, to);
  const shared = common ?? {};
  if (!isRecord(winner) || !isRecord(other) || !isRecord(shared)) return { value: winner, conflict: true };
  const fields = Object.keys({ ...winner, ...other }).map((key) => ({
    key,
    ...mergeData(shared[key], winner[key], other[key]),
  }));
  const present = fields.filter(({ value }) => value !== undefined);
  return {
    value: Object.fromEntries(present.map(({ key, value }) => [key, value])),
    conflict: fields.some(({ conflict }) => conflict),
  };
}

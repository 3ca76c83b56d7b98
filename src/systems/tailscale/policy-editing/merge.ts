import type { Edits } from "../../../changes/kind.js";
import { isRecord, sameData, valueAt } from "../../../formats/data.js";
// A three-way merge of policies, entry by entry. With it, the end of a lease takes back its own rules and no other's.
import type { Merged } from "../../../formats/merge.js";
import { parsePolicy } from "../tailnet.js";
import { readEntries, type Slot, spelling, withEntries } from "./entries.js";

const RULE_LISTS = ["acls", "grants"];

function itemsAt(data: unknown, path: readonly string[]): unknown[] {
  const list = valueAt(data, spelling(data, path));
  return Array.isArray(list) ? list : [];
}

/** A rule has no name. One that takes another's place is taken for it if they share a source or a destination host. */
function isSameRule(removed: unknown, added: unknown): boolean {
  const parties = (rule: unknown): string[] =>
    Object.entries(isRecord(rule) ? rule : {}).flatMap(([key, value]) => {
      const side = { src: "src", users: "src", dst: "dst", ports: "dst", target: "dst" }[key.toLowerCase()];
      return side ? [value].flat().map((party) => `${side} ${String(party).replace(/:[\d*,-]+$/, "")}`) : [];
    });
  const known = new Set(parties(removed));
  return parties(added).some((party) => known.has(party));
}

/** What the winner has put in the place of a rule that it removed. */
function successorsOf({ path, item }: Slot, common: unknown, winner: unknown): Slot[] {
  const lists = RULE_LISTS.includes(path.join().toLowerCase()) ? RULE_LISTS.map((name) => [name]) : [path];
  return lists.flatMap((list) =>
    itemsAt(winner, list)
      .filter((added) => isSameRule(item, added) && !has(itemsAt(common, list), added))
      .map((added) => ({ path: list, item: added })),
  );
}

const has = (list: readonly unknown[], item: unknown): boolean => list.some((each) => sameData(each, item));
const isList = (value: unknown): boolean => value === undefined || Array.isArray(value);
const isMap = (value: unknown): boolean => value === undefined || isRecord(value);

/** The places where the winner has to take what the other has. */
function placesToTake(data: Edits<unknown>, path: string[]): Merged<Slot[]> {
  const [common, winner, other] = [data.common, data.winner, data.other].map((each) =>
    valueAt(each, spelling(each, path)),
  );
  if (sameData(common, other) || sameData(winner, other)) return { value: [], conflict: false };
  const all = [common, winner, other];
  if (winner === undefined && common !== undefined) return { value: [], conflict: other !== undefined };
  if (all.every(isList)) {
    const [inCommon, inWinner, inOther] = [
      itemsAt(data.common, path),
      itemsAt(data.winner, path),
      itemsAt(data.other, path),
    ];
    const added = inOther.filter((item) => !has(inCommon, item)).map((item) => ({ path, item }));
    const removed = inCommon.filter((item) => !has(inOther, item)).map((item) => ({ path, item }));
    const replaced = data.byHand ? [] : removed.filter(({ item }) => !has(inWinner, item));
    const successors = replaced.flatMap((slot) => successorsOf(slot, data.common, data.winner));
    const slots = [...added, ...removed, ...successors];
    // An empty list is not the same as none: without rules, everything is allowed.
    return { value: slots.length === 0 && sameData(common, winner) ? [{ path }] : slots, conflict: false };
  }
  if (all.every(isMap)) {
    const keys = Object.keys({ ...(isRecord(common) && common), ...(isRecord(other) && other) });
    const inner = keys.map((key) => placesToTake(data, [...path, key]));
    return { value: inner.flatMap(({ value }) => value), conflict: inner.some(({ conflict }) => conflict) };
  }
  return sameData(common, winner) ? { value: [{ path }], conflict: false } : { value: [], conflict: true };
}

const hasRules = (text: string): boolean => {
  const { data } = parsePolicy(text);
  return RULE_LISTS.some((name) => valueAt(data, spelling(data, [name])) !== undefined);
};

/** The winner's text, with its comments, and with the other's changes to entries made in it too. */
export function mergePolicies({ common, winner, other, byHand }: Edits<string>): Merged<string> {
  const dataOf = (text: string): unknown => parsePolicy(text).data;
  const { value: slots, conflict } = placesToTake(
    { common: dataOf(common), winner: dataOf(winner), other: dataOf(other), byHand },
    [],
  );
  const text = withEntries(winner, readEntries(other, slots));
  const lostRules = !hasRules(text) && hasRules(winner) && hasRules(other);
  return { value: lostRules ? withEntries(text, [{ path: ["grants"], value: [] }]) : text, conflict };
}

import { z } from "zod";
import type { CarriedLease, LeasedStep, Transition } from "../../../changes/kind.js";
import { isRecord, sameData, valueAt } from "../../../formats/data.js";
import { parsePolicy } from "../tailnet.js";
import { type Entry, entry, readEntries, type Slot, spelling } from "./entries.js";

const POLICY_ENTRIES = "tailscale.policy-entries";

const leasedState = z.looseObject({ entries: z.array(entry) });

/** One place of a lease: what it goes back to, and what it holds now. */
interface Place {
  before: Entry;
  after: Entry;
}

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

function successorsOf({ path, item }: Slot, from: string, to: string): Slot[] {
  const [was, is] = [parsePolicy(from).data, parsePolicy(to).data];
  const lists = RULE_LISTS.includes(path.join().toLowerCase()) ? RULE_LISTS.map((name) => [name]) : [path];
  return lists.flatMap((list) =>
    itemsAt(is, list)
      .filter((added) => isSameRule(item, added) && !itemsAt(was, list).some((old) => sameData(old, added)))
      .map((added) => ({ path: list, item: added })),
  );
}

/** Follows the leased entries of the policy through a write that takes its text from one to another. */
function carryLeasedEntries(
  leased: LeasedStep,
  from: string,
  to: string,
  temporary: boolean,
): CarriedLease | undefined {
  if (leased.kind !== POLICY_ENTRIES) return undefined;
  const [before, after] = [leasedState.parse(leased.before), leasedState.parse(leased.after)];
  const [was, is] = [readEntries(from, before.entries), readEntries(to, before.entries)];
  const [kept, ended]: [Place[], Place[]] = [[], []];
  let touched = false;
  for (const [index, original] of before.entries.entries()) {
    const place = { before: original, after: after.entries[index] ?? original };
    const now = is[index] ?? original;
    if (sameData(was[index]?.value, now.value)) {
      kept.push(place);
      continue;
    }
    touched = true;
    const moved = now.item !== undefined && now.value === undefined ? successorsOf(now, from, to) : [];
    const over = now.value === undefined || sameData(now.value, original.value);
    if (!over || temporary) kept.push({ before: original, after: now });
    else if (moved.length === 0) ended.push(place);
    for (const heir of readEntries(to, moved)) {
      const { path, item } = heir;
      if (before.entries.some((known) => sameData([known.path, known.item], [path, item]))) continue;
      if (kept.some((known) => sameData([known.after.path, known.after.item], [path, item]))) continue;
      const missingFrom = sameData(path, original.path) ? original.missingFrom : undefined;
      kept.push({ before: { path, item, copies: [], missingFrom }, after: heir });
    }
  }
  if (!touched) return { kept: [leased], unrelated: true };
  const stepOf = (places: Place[]): LeasedStep => ({
    kind: leased.kind,
    ref: places.map(({ before: { path, item } }) => ({ path, item })),
    before: { ...before, entries: places.map((place) => place.before) },
    after: { ...after, entries: places.map((place) => place.after) },
  });
  const inherited = kept.some((place) => !after.entries.includes(place.after));
  return {
    kept: kept.length > 0 ? [stepOf(kept)] : [],
    ended: ended.length > 0 ? stepOf(ended) : undefined,
    unrelated: !inherited,
  };
}

/** `Kind.carryLease` for any write of the policy. In a batch, `base` is the text that the write starts from. */
export function carryLease(
  leased: LeasedStep,
  { before, after }: Transition<unknown, { text: string; base?: string }>,
  temporary: boolean,
): CarriedLease | undefined {
  return before && after ? carryLeasedEntries(leased, after.base ?? before.text, after.text, temporary) : undefined;
}

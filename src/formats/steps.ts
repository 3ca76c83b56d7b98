import { diffArrays } from "diff";
import { canonicalJson, type DataPath, isRecord, sameData } from "./data.js";

/** One edit. `path` is the value for `replace` and `remove`, and its container for `add` and `insert`. */
export type Step =
  | { kind: "replace"; path: DataPath; value: unknown }
  | { kind: "add"; path: DataPath; key: string; value: unknown }
  | { kind: "insert"; path: DataPath; index: number; value: unknown }
  | { kind: "remove"; path: DataPath };

type IsOpaque = (path: DataPath) => boolean;

/** Old items from `at` that give way to new ones. */
interface Hunk {
  at: number;
  removed: number;
  added: unknown[];
}

// Past this many differences, aligning two lists costs more than comparing them by position.
const MAX_ALIGNED_EDITS = 1000;

function hunksOf(old: unknown[], next: unknown[]): Hunk[] {
  const changes = diffArrays(old.map(canonicalJson), next.map(canonicalJson), { maxEditLength: MAX_ALIGNED_EDITS });
  if (!changes) return [{ at: 0, removed: old.length, added: next }];
  const hunks: Hunk[] = [];
  let hunk: Hunk = { at: 0, removed: 0, added: [] };
  let taken = 0;
  for (const { added, removed, count } of changes) {
    if (removed) hunk.removed += count;
    else if (added) hunk.added = hunk.added.concat(next.slice(taken, taken + count));
    else {
      hunks.push(hunk);
      hunk = { at: hunk.at + hunk.removed + count, removed: 0, added: [] };
    }
    if (!removed) taken += count;
  }
  return [...hunks, hunk];
}

function listSteps(old: unknown[], next: unknown[], path: DataPath, isOpaque: IsOpaque): Step[] {
  const inner: Step[][] = [];
  const inserts: Step[] = [];
  const removals: Step[] = [];
  for (const { at, removed, added } of hunksOf(old, next)) {
    const shifted = at + inserts.length;
    added.forEach((value, offset) => {
      if (offset < removed) inner.push(stepsBetween(old[at + offset], value, [...path, at + offset], isOpaque));
      else inserts.push({ kind: "insert", path, index: shifted + offset, value });
    });
    for (let offset = added.length; offset < removed; offset++) {
      removals.push({ kind: "remove", path: [...path, shifted + offset] });
    }
  }
  return [...inner.flat(), ...inserts, ...removals.toReversed()];
}

/**
 * The edits that turn `old` into `next`, in an order that keeps each path valid. Every `replace` names a path of
 * `old`, so they can all be made first. A container grows before it shrinks, since TOML drops one that runs empty.
 */
export function stepsBetween(old: unknown, next: unknown, path: DataPath, isOpaque: IsOpaque): Step[] {
  if (old === next || sameData(old, next)) return [];
  if (Array.isArray(old) && Array.isArray(next) && !isOpaque(path)) return listSteps(old, next, path, isOpaque);
  if (!isRecord(old) || !isRecord(next) || isOpaque(path)) return [{ kind: "replace", path, value: next }];
  const kept = Object.keys(next).filter((key) => Object.hasOwn(old, key));
  const added = Object.keys(next).filter((key) => !Object.hasOwn(old, key));
  const removed = Object.keys(old).filter((key) => !Object.hasOwn(next, key));
  return [
    ...kept.flatMap((key) => stepsBetween(old[key], next[key], [...path, key], isOpaque)),
    ...added.map((key): Step => ({ kind: "add", path, key, value: next[key] })),
    ...removed.map((key): Step => ({ kind: "remove", path: [...path, key] })),
  ];
}

import { Failure } from "../errors.js";
import { checked, type Edit, isWrittenOut, POSITION_NOTE, run, splice } from "./checked-edit.js";
import { valueAt } from "./data.js";
import type { ItemEdit } from "./format.js";
import { plainData, withValue } from "./plain-data.js";
import type { Splice } from "./splice.js";
import { stepsBetween } from "./steps.js";

// An edit costs a parse of its file. Edits of items that are not neighbours do not touch each other's text, so they can
// share one parse and still give the bytes that they would give one by one. A thousand removals take ten such rounds.

const indexOf = ({ path }: ItemEdit): number => Number(path[1]);

/** The leading insertions that go into different gaps, each with its index as it is before any of them is made. */
function leadingInsertions<T extends ItemEdit>(edits: readonly T[], length: number): T[] {
  const chosen: T[] = [];
  let [added, lastPlace] = [0, -Infinity];
  for (const edit of edits) {
    const isNested = edit.path.length > 2;
    const index = isNested ? indexOf(edit) : Math.min(indexOf(edit) - added, length);
    // Gaps have even places, and items odd ones.
    const place = 2 * index + Number(isNested);
    // Only its own parse shows where an item stood among loose comments.
    if (place < lastPlace + 2 || POSITION_NOTE.test(edit.source ?? "")) break;
    chosen.push({ ...edit, path: edit.path.with(1, index) });
    lastPlace = place;
    added += Number(!isNested);
  }
  return chosen;
}

/**
 * Of edits of one kind to one list of `length` items, those that `editItems` can make at once. They come in an order in
 * which single edits would give the same text, and would find each item's index and source as they are now.
 */
export function independentEdits<T extends ItemEdit>(edits: readonly T[], length: number): T[] {
  const kind = edits[0]?.kind;
  if (kind === "set") return [...edits];
  if (kind === "insert") return leadingInsertions(edits, length);
  const chosen: T[] = [];
  for (const edit of edits.toSorted((a, b) => indexOf(b) - indexOf(a))) {
    const previous = chosen.at(-1);
    if (!previous || indexOf(previous) - indexOf(edit) >= 2) chosen.push(edit);
  }
  return chosen;
}

function splicesOf({ draft }: Edit, { kind, path, value, source }: ItemEdit): Splice[] {
  if (kind === "remove") return draft.remove(path);
  const [list, index] = [path.slice(0, -1), Number(path.at(-1))];
  if (kind === "insert") return source ? draft.restore(list, index, source) : draft.insert(list, index, value);
  const [item] = draft.remove(path);
  return item && source ? [{ ...item, text: source.replace(POSITION_NOTE, "") }] : [];
}

function withEdit(data: unknown, { kind, path, value }: ItemEdit, file: string): unknown {
  const list = valueAt(data, path.slice(0, -1));
  if (kind !== "insert" || !Array.isArray(list)) return withValue(data, path, value, file);
  return withValue(data, path.slice(0, -1), list.toSpliced(Number(path.at(-1)), 0, value), file);
}

function editedText(edit: Edit, given: readonly ItemEdit[]): string | undefined {
  const { draft, file } = edit;
  if (!given.every(({ path }) => isWrittenOut(edit, path.slice(0, -1)))) return undefined;
  const edits = given.map((each) =>
    each.kind === "remove" ? each : { ...each, value: plainData(each.value, file, each.path) },
  );
  // The last item first, so that each index still holds.
  const intended = edits
    .toSorted((a, b) => indexOf(b) - indexOf(a))
    .reduce((data, each) => withEdit(data, each, file), draft.data);
  if (edits[0]?.kind !== "set")
    return checked(
      edit,
      splice(
        edit.text,
        edits.flatMap((each) => splicesOf(edit, each)),
      ),
      intended,
    );
  const lists = edits.map(({ path, value }) =>
    stepsBetween(valueAt(draft.data, path), value, path, (at) => draft.isOpaque?.(at) ?? false),
  );
  return run(edit, lists, intended);
}

export function editItems(edit: Edit, edits: readonly ItemEdit[]): string | undefined {
  try {
    return editedText(edit, edits);
  } catch (error) {
    // Made one by one, the edit that is at fault gives its own error.
    if (error instanceof Failure) return undefined;
    throw error;
  }
}

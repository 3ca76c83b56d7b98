import { Failure } from "../errors.js";
import {
  begin,
  checked,
  type Edit,
  isWrittenOut,
  POSITION_NOTE,
  run,
  runDifference,
  splice,
  type Syntax,
  unlessInvalid,
} from "./checked-edit.js";
import { type DataPath, describePath, valueAt } from "./data.js";
import type { Format } from "./format.js";
import { editItems } from "./item-edits.js";
import { lineStart, moveLines, nextLine } from "./lines.js";
import { plainData, withValue } from "./plain-data.js";
import { applySplices, type Span, withLineEnds } from "./splice.js";
import { lineAt, lineEndOf } from "./text.js";

function requireEntry({ draft, file, path }: Edit): void {
  if (path.length > 0 && valueAt(draft.data, path) !== undefined) return;
  throw new Failure("not_found", `${file}:${draft.lineOf(path)}: there is no "${describePath(path)}".`);
}

function restored(edit: Edit, index: number, source: string, intended: unknown): string | undefined {
  const [item, ...rest] = edit.draft.restore(edit.path, index, source.replace(POSITION_NOTE, ""));
  if (!item) return undefined;
  // Stored text keeps its own line ends, unless the file has been converted since.
  const text =
    edit.text.includes("\r\n") === item.text.includes("\r\n")
      ? item.text
      : withLineEnds(item.text, lineEndOf(edit.text));
  const shift = Number(POSITION_NOTE.exec(source)?.[1] ?? 0);
  for (const lines of new Set([shift, 0])) {
    const start = moveLines(edit.text, item.start, lines);
    const moved = { start, end: start + item.end - item.start, text };
    const result = checked(edit, applySplices(edit.text, [moved, ...rest]), intended);
    if (result !== undefined) return result;
  }
  return undefined;
}

/** Whether the line above or below has a comment, or the like of one other than a URL. */
function bordersOnComment(text: string, { start, end }: Span): boolean {
  return /[#;]|(?<![a-z]:)\/\/|\/\*|\*\//.test(
    text.slice(lineStart(text, start - 1), start) + text.slice(end, nextLine(text, end)),
  );
}

function sourceOf(edit: Edit): string {
  const { syntax, text, file, draft, path } = edit;
  requireEntry(edit);
  const index = path.at(-1);
  const splices = isWrittenOut(edit, path.slice(0, -1)) ? draft.remove(path) : [];
  const [item] = splices;
  if (!item) return "";
  const source = text.slice(item.start, item.end);
  if (typeof index !== "number" || !source.endsWith("\n")) return source;
  // Most items stand right behind the one before, which shows without parsing the file again.
  const [here] = index > 0 && !bordersOnComment(text, item) ? draft.restore(path.slice(0, -1), index, source) : [];
  if (here?.start === item.start) return source;
  const rest = splice(text, splices);
  const [back] = unlessInvalid(() => syntax.open(rest, file))?.restore(path.slice(0, -1), index, source) ?? [];
  const shift = back?.text.startsWith(source) ? lineAt(text, item.start) - lineAt(rest, back.start) : 0;
  return shift === 0 ? source : `${source}${syntax.comment} netwright-position-v1 ${shift}\n`;
}

function insert(edit: Edit, index: number, value: unknown, source: string | undefined): string {
  const { draft, file, path } = edit;
  const found = valueAt(draft.data, path);
  const list = found ?? [];
  const place = `${file}:${draft.lineOf(path)}: "${describePath(path)}"`;
  if (!Array.isArray(list)) throw new Failure("invalid_input", `${place} is not a list.`);
  if (!Number.isInteger(index) || index < 0 || index > list.length) {
    throw new Failure("invalid_input", `${place} has ${list.length} items, so there is no position ${index}.`);
  }
  const intended = withValue(draft.data, path, list.toSpliced(index, 0, value), file);
  if (!isWrittenOut(edit, path)) return runDifference(edit, intended);
  const result = source ? restored(edit, index, source, intended) : undefined;
  if (result !== undefined) return result;
  return found ? run(edit, [[{ kind: "insert", path, index, value }]], intended) : runDifference(edit, intended);
}

function append(syntax: Syntax, original: string, file: string, path: DataPath, values: readonly unknown[]): string {
  let text = original;
  for (const [done, value] of values.entries()) {
    const edit = begin(syntax, text, file, path);
    const found = valueAt(edit.draft.data, path);
    const list: unknown[] = Array.isArray(found) ? found : [];
    // Two items show how the list is laid out. If the rest do not fit in together, they go in one by one.
    if (done === 2 && isWrittenOut(edit, path)) {
      const rest = values.slice(done);
      const splices = rest.flatMap((each) => edit.draft.insert(path, list.length, each));
      const result = checked(
        edit,
        splice(edit.text, splices),
        withValue(edit.draft.data, path, [...list, ...rest], file),
      );
      if (result !== undefined) return result;
    }
    text = insert(edit, list.length, value, undefined);
  }
  return text;
}

/** Builds an editor from a syntax. Paths, differences and the check of each result are the same for all formats. */
export function defineFormat(syntax: Syntax): Format {
  return {
    parse: (text, file) => syntax.parse(text, file),
    set(text, file, path, value) {
      const edit = begin(syntax, text, file, path);
      const unchanged = value !== undefined && valueAt(edit.draft.data, path) === value;
      return unchanged
        ? text
        : runDifference(edit, withValue(edit.draft.data, path, plainData(value, file, path), file));
    },
    remove(text, file, path) {
      const edit = begin(syntax, text, file, path);
      requireEntry(edit);
      const intended = withValue(edit.draft.data, path, undefined, file);
      if (!isWrittenOut(edit, path.slice(0, -1))) return runDifference(edit, intended);
      return run(edit, [[{ kind: "remove", path }]], intended);
    },
    insert: (text, file, path, index, value, source) =>
      insert(begin(syntax, text, file, path), index, plainData(value, file, [...path, index]), source),
    append: (text, file, path, values) =>
      append(
        syntax,
        text,
        file,
        path,
        values.map((value) => plainData(value, file, path)),
      ),
    editItems: (text, file, edits) => editItems(begin(syntax, text, file, []), edits),
    sourceOf: (text, file, path) => sourceOf(begin(syntax, text, file, path)),
  };
}

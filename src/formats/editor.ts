import { isDeepStrictEqual } from "node:util";
import { Failure } from "../errors.js";
import { type DataPath, describePath, sameData, valueAt } from "./data.js";
import type { Format, ParsedDocument } from "./format.js";
import { moveLines } from "./lines.js";
import { plainData, withValue } from "./plain-data.js";
import { applySplices, type Splice, withLineEnds } from "./splice.js";
import { type Step, stepsBetween } from "./steps.js";
import { lineAt, lineEndOf } from "./text.js";

/** One parsed text, and the splices that edit it. An item's own text is always the first splice. */
export interface Draft extends ParsedDocument {
  replace(path: DataPath, value: unknown): Splice[];
  add(path: DataPath, key: string, value: unknown): Splice[];
  insert(path: DataPath, index: number, value: unknown): Splice[];
  /** Puts back text that `remove` took. Empty when it does not fit there. */
  restore(path: DataPath, index: number, source: string): Splice[];
  remove(path: DataPath): Splice[];
  /** True for a value whose text is elsewhere, such as an alias: it can be replaced only as a whole. */
  isOpaque?(path: DataPath): boolean;
  /** Why an edit at this path may not come out as intended. */
  obstacle?(path: DataPath): string | undefined;
}

export interface Syntax {
  /** What starts a comment line. */
  comment: string;
  parse(text: string, file: string): ParsedDocument;
  /** The text is empty or ends with a line break. */
  open(text: string, file: string): Draft;
  /** Drops differences that the format cannot express. */
  comparable?(data: unknown): unknown;
}

/** An edit in progress: where it started, and the data that it must end with. */
interface Edit {
  syntax: Syntax;
  file: string;
  original: string;
  /** The original with a final line break. */
  text: string;
  draft: Draft;
  path: DataPath;
}

// Each added or removed entry costs one parse of the file. These bound the time that one `set` can take.
const STEPS_ALWAYS_ALLOWED = 50;
const MAX_REPARSED_CHARACTERS = 16 * 1024 * 1024;

// Ends a source whose item stood among loose comments or other tables, where its index alone does not place it.
const POSITION_NOTE = /(?<=\n)(?:#|\/\/|;) netwright-position-v1 (-?\d+)\n$/;

function begin(syntax: Syntax, original: string, file: string, path: DataPath): Edit {
  const text = original === "" || original.endsWith("\n") ? original : original + lineEndOf(original);
  return { syntax, file, original, text, draft: syntax.open(text, file), path };
}

function splice(text: string, splices: Splice[]): string {
  const lineEnd = lineEndOf(text);
  return applySplices(
    text,
    splices.map((each) => ({ ...each, text: withLineEnds(each.text, lineEnd) })),
  );
}

/** The checker behind every edit: the text as it is to be saved, if it parses to the intended data. */
function checked({ syntax, file, original, text }: Edit, edited: string, intended: unknown): string | undefined {
  const comparable = (data: unknown): unknown => (syntax.comparable ? syntax.comparable(data ?? {}) : (data ?? {}));
  const candidates = original === text ? [edited] : [edited.replace(/\r?\n$/, ""), edited];
  return candidates.find((candidate) => {
    const parsed = unlessInvalid(() => syntax.parse(candidate, file));
    if (!parsed) return false;
    // The first test settles nearly every edit, without the copies that the second makes of a large file's data.
    return isDeepStrictEqual(parsed.data, intended) || sameData(comparable(parsed.data), comparable(intended));
  });
}

function unlessInvalid<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof Failure && error.code === "invalid_input") return undefined;
    throw error;
  }
}

function refusal({ file, draft, path }: Edit): Failure {
  const reason =
    draft.obstacle?.(path) ?? "it is written in a way that netwright cannot change without changing other entries";
  return new Failure(
    "conflict",
    `${file}:${draft.lineOf(path)}: "${describePath(path)}" cannot be edited in place: ${reason}.`,
    "Nothing was changed. Edit this entry by hand.",
  );
}

function splicesFor(draft: Draft, step: Step): Splice[] {
  if (step.kind === "replace") return draft.replace(step.path, step.value);
  if (step.kind === "add") return draft.add(step.path, step.key, step.value);
  return step.kind === "insert" ? draft.insert(step.path, step.index, step.value) : draft.remove(step.path);
}

function run(edit: Edit, steps: Step[], intended: unknown): string {
  if (steps.length === 0) return edit.original;
  const replacements = steps.filter((step) => step.kind === "replace");
  const others = steps.filter((step) => step.kind !== "replace");
  const size = (): number => Math.max(edit.text.length, JSON.stringify(intended).length);
  if (others.length > STEPS_ALWAYS_ALLOWED && others.length * size() > MAX_REPARSED_CHARACTERS) {
    const message = `${edit.file}: ${others.length} entries are too many to add or remove at once in a file of this size.`;
    throw new Failure("too_large", message, "Make the change in several parts.");
  }
  let text = edit.text;
  for (const batch of [replacements, ...others.map((step) => [step])].filter((each) => each.length > 0)) {
    const current = text;
    const draft = current === edit.text ? edit.draft : unlessInvalid(() => edit.syntax.open(current, edit.file));
    if (!draft) throw refusal(edit);
    const splices = batch.flatMap((step) => splicesFor(draft, step));
    text = splice(current, splices);
  }
  const result = checked(edit, text, intended);
  if (result === undefined) throw refusal(edit);
  return result;
}

function runDifference(edit: Edit, intended: unknown): string {
  const { draft } = edit;
  const steps = stepsBetween(draft.data, intended, [], (path) => draft.isOpaque?.(path) ?? false);
  return run(edit, steps, intended);
}

function isWrittenOut({ draft }: Edit, path: DataPath): boolean {
  return !path.some((_key, index) => draft.isOpaque?.(path.slice(0, index + 1)));
}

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

function sourceOf(edit: Edit): string {
  const { syntax, text, file, draft, path } = edit;
  requireEntry(edit);
  const index = path.at(-1);
  const splices = isWrittenOut(edit, path.slice(0, -1)) ? draft.remove(path) : [];
  const [item] = splices;
  if (!item) return "";
  const source = text.slice(item.start, item.end);
  if (typeof index !== "number" || !source.endsWith("\n")) return source;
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
  return found ? run(edit, [{ kind: "insert", path, index, value }], intended) : runDifference(edit, intended);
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
      return run(edit, [{ kind: "remove", path }], intended);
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
    sourceOf: (text, file, path) => sourceOf(begin(syntax, text, file, path)),
  };
}

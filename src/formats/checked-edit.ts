import { isDeepStrictEqual } from "node:util";
import { Failure } from "../errors.js";
import { type DataPath, describePath, sameData } from "./data.js";
import type { ParsedDocument } from "./format.js";
import { applySplices, type Splice, withLineEnds } from "./splice.js";
import { type Step, stepsBetween } from "./steps.js";
import { lineEndOf } from "./text.js";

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
  /** Set where `open` costs little more than `parse`. An edit is then checked with it, which also serves the next one. */
  opensQuickly?: boolean;
  /** Drops differences that the format cannot express. */
  comparable?(data: unknown): unknown;
}

/** An edit in progress: where it started, and the data that it must end with. */
export interface Edit {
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
export const POSITION_NOTE = /(?<=\n)(?:#|\/\/|;) netwright-position-v1 (-?\d+)\n$/;

// A change of many objects reads each one's text from the same file. Weak, since a parsed file is large.
let lastOpened: { syntax: Syntax; file: string; text: string; draft: WeakRef<Draft> } | undefined;

function open(syntax: Syntax, text: string, file: string): Draft {
  const isSame = lastOpened?.syntax === syntax && lastOpened.file === file && lastOpened.text === text;
  const draft = (isSame ? lastOpened?.draft.deref() : undefined) ?? syntax.open(text, file);
  lastOpened = { syntax, file, text, draft: new WeakRef(draft) };
  return draft;
}

export function begin(syntax: Syntax, original: string, file: string, path: DataPath): Edit {
  const text = original === "" || original.endsWith("\n") ? original : original + lineEndOf(original);
  return { syntax, file, original, text, draft: open(syntax, text, file), path };
}

export function splice(text: string, splices: Splice[]): string {
  const lineEnd = lineEndOf(text);
  return applySplices(
    text,
    splices.map((each) => ({ ...each, text: withLineEnds(each.text, lineEnd) })),
  );
}

/** The checker behind every edit: the text as it is to be saved, if it parses to the intended data. */
export function checked({ syntax, file, original, text }: Edit, edited: string, intended: unknown): string | undefined {
  const comparable = (data: unknown): unknown => (syntax.comparable ? syntax.comparable(data ?? {}) : (data ?? {}));
  const candidates = original === text ? [edited] : [edited.replace(/\r?\n$/, ""), edited];
  return candidates.find((candidate) => {
    // Opening has a lower limit on size, which a text that has grown much may pass.
    const opens = syntax.opensQuickly && candidate.endsWith("\n") && candidate.length < 1.1 * text.length;
    const parsed = unlessInvalid(() => (opens ? open(syntax, candidate, file) : syntax.parse(candidate, file)));
    if (!parsed) return false;
    // The first test settles nearly every edit, without the copies that the second makes of a large file's data.
    return isDeepStrictEqual(parsed.data, intended) || sameData(comparable(parsed.data), comparable(intended));
  });
}

export function unlessInvalid<T>(parse: () => T): T | undefined {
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

/** Each list of steps is for a value of its own, so the lists advance side by side, with one parse for a step of each. */
export function run(edit: Edit, lists: Step[][], intended: unknown): string {
  if (lists.every((steps) => steps.length === 0)) return edit.original;
  const replacements = lists.flat().filter((step) => step.kind === "replace");
  const others: Step[][] = [];
  for (const steps of lists)
    steps.filter((step) => step.kind !== "replace").forEach((step, turn) => (others[turn] ??= []).push(step));
  const size = (): number => Math.max(edit.text.length, JSON.stringify(intended).length);
  if (others.length > STEPS_ALWAYS_ALLOWED && others.length * size() > MAX_REPARSED_CHARACTERS) {
    const message = `${edit.file}: ${others.length} entries are too many to add or remove at once in a file of this size.`;
    throw new Failure("too_large", message, "Make the change in several parts.");
  }
  let text = edit.text;
  for (const batch of [replacements, ...others].filter((each) => each.length > 0)) {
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

export function runDifference(edit: Edit, intended: unknown): string {
  const { draft } = edit;
  const steps = stepsBetween(draft.data, intended, [], (path) => draft.isOpaque?.(path) ?? false);
  return run(edit, [steps], intended);
}

export function isWrittenOut({ draft }: Edit, path: DataPath): boolean {
  return !path.some((_key, index) => draft.isOpaque?.(path.slice(0, index + 1)));
}

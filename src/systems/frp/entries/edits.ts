import { Failure } from "../../../errors.js";
import { canonicalJson, sameData } from "../../../formats/data.js";
import { cached } from "../../../formats/maps.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, parseFile } from "../config/config.js";
import { keepEmptyForm } from "../config/empty-list.js";
import { essenceOf, FileEditor, sameWritten } from "../config/file-editor.js";
import type { ConfigFile, Entry } from "../config/file.js";
import type { Templated } from "../config/template/values.js";
import type { Section } from "./keys.js";
import { entriesNamed, type EntryRef, type EntryState } from "./state.js";

export interface FileEdit {
  file: ConfigFile;
  text: string;
}

const readers = new WeakMap<ConfigFile, FileEditor>();

/** An editor that makes no edit, so that all reads of one parsed file can share what it has found. */
export function readerOf(file: ConfigFile): FileEditor {
  return cached(readers, file, () => new FileEditor(file));
}

/** Where an entry stands now, with its text. */
export function originOf(config: Config, entry: Entry): NonNullable<EntryState["origin"]> {
  const editor = readerOf(entry.file);
  const path = editor.pathOf(entry);
  const index = config.start.indexOf(entry.name);
  const start = index === -1 ? undefined : { index, source: readerOf(config.main).sourceOf(["start", index]) };
  return { path: entry.file.path, index: path[1], source: editor.sourceOf(path), start };
}

const commentsIn = (source: string): string[] => source.match(/(?:#|\/\/).*/g) ?? [];

/** An undo takes the earlier text whole, unless that would lose a comment that someone has added since. */
export function takesEarlierText(editor: FileEditor, path: [Section, number], { origin }: EntryState): boolean {
  if (!origin || origin.was || origin.index !== path[1]) return false;
  return commentsIn(editor.sourceOf(path)).every((comment) => origin.source.includes(comment));
}

function editEntry(
  editor: FileEditor,
  { section }: EntryRef,
  current: Entry | undefined,
  after: EntryState | null,
): void {
  const path = current && editor.pathOf(current);
  if (!after || after.parked) {
    if (path) editor.remove(path);
    return;
  }
  const { written, origin } = after;
  const putBack = (): void => {
    if (path) editor.remove(path);
    const inserted = editor.insert(section, editor.encode(origin?.was ?? written), origin);
    if (origin?.was) editor.set(inserted, editor.encode(written));
  };
  if (!path) return putBack();
  if (!(takesEarlierText(editor, path, after) && editor.tryTo(putBack))) editor.set(path, editor.encode(written));
}

function editStart(editor: FileEditor, { start }: Config, { name, repeat }: EntryRef, after: EntryState | null): void {
  const index = start.indexOf(name);
  if (after && !after.skipped) {
    if (index === -1) editor.insert("start", name, after.origin?.start);
  } else if (index !== -1 && !repeat) {
    // An empty list would start everything, so its last name stays.
    if (start.length > 1) editor.remove(["start", index]);
    else if (after)
      throw new Failure(
        "conflict",
        `"${name}" is the only name in "start"; without it, every proxy would run.`,
        'Edit "start" by hand.',
      );
  }
}

function settingsOf({ top }: ConfigFile): unknown {
  return { ...top.fields, start: undefined, proxies: undefined, visitors: undefined };
}

/** The editors check the data, but only evaluating the templates again shows that frp will read the same. */
export function readsAsIntended(
  instance: Instance,
  { file, text }: FileEdit,
  gone: ReadonlySet<Entry | undefined>,
  added: readonly Templated[],
): boolean {
  if (!file.text.includes("{{")) return true;
  const edited = parseFile(instance, file.path, { text, encoding: file.encoding });
  const kept = file.entries.filter((entry) => !gone.has(entry)).map(({ written }) => canonicalJson(written));
  const awaited = new Set(added.map(essenceOf));
  const others = edited.entries
    .toReversed()
    .flatMap(({ written }) => (awaited.delete(essenceOf(written)) ? [] : canonicalJson(written)));
  return (
    awaited.size === 0 && sameData(kept.toSorted(), others.toSorted()) && sameData(settingsOf(file), settingsOf(edited))
  );
}

/** The new text of each file that has to change for an entry to be in a state. */
export async function editsFor(
  instance: Instance,
  config: Config,
  ref: EntryRef,
  after: EntryState | null,
): Promise<FileEdit[]> {
  const current = entriesNamed(config, ref)[ref.repeat ?? 0];
  const home = current?.file ?? config.files.find(({ path }) => path === after?.origin?.path) ?? config.main;
  const editor = new FileEditor(home);
  const main = home === config.main ? editor : new FileEditor(config.main);
  const inFile = after && !after.parked ? after : null;
  if (!(current && inFile && sameWritten(current.written, inFile.written))) editEntry(editor, ref, current, after);
  await keepEmptyForm(instance, editor, ref.section);
  if (config.start.length > 0) editStart(main, config, ref, after);
  if (
    !readsAsIntended(instance, { file: home, text: editor.text }, new Set([current]), inFile ? [inFile.written] : [])
  ) {
    const message = `${home.name} cannot be edited here: a template next to the entry would then mean something else.`;
    throw new Failure("conflict", message, "Nothing was changed. Edit this entry by hand.");
  }
  return [...new Set([editor, main])]
    .map(({ file, text }) => ({ file, text }))
    .filter(({ file, text }) => text !== file.text);
}

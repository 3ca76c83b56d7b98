import { Failure } from "../../errors.js";
import type { Draft } from "../checked-edit.js";
import { isRecord, valueAt } from "../data.js";
import { defineFormat } from "../editor.js";
import type { Format } from "../format.js";
import { indentAt, lineFinder, nextLine } from "../lines.js";
import { isFilled } from "../plain-data.js";
import { insertAt, type Splice } from "../splice.js";
import { insertAbove, insertBelow, placeAbove, removeStatements, type Statement, tableEnd } from "../statements.js";
import { type IniDocument, type Pair, parseIni, type Section, statementsOf, valuesOf } from "./parse.js";
import { headerLine, iniValue, pairLines, valueText } from "./render.js";

/** A section's text with its comments, and its 0-based position among the file's sections. */
export interface SectionSource {
  index: number;
  source: string;
}

function styleOf({ text, sections }: IniDocument, near?: Pair): { indent: string; separator: string } {
  const model = near?.value ? near : sections.flatMap(({ pairs }) => pairs).find(({ value }) => value !== "");
  return { indent: model ? indentAt(text, model.start) : "", separator: model?.separator ?? " = " };
}

function sectionLines(document: IniDocument, file: string, name: string, values: unknown): string {
  return headerLine(file, name) + pairLines(file, name, values, styleOf(document));
}

function openKeys(text: string, file: string): Draft {
  const document = parseIni(text, file);
  const named = (name: unknown): Section[] => document.byName.get(String(name)) ?? [];
  const { pairsAt } = document;
  const addPairs = (name: string, values: unknown): Splice[] => {
    const section = named(name).at(-1);
    if (!section) return [insertAbove(document, undefined, sectionLines(document, file, name, values))];
    const lines = pairLines(file, name, values, styleOf(document, section.pairs.at(-1)));
    const last = statementsOf(section).at(-1);
    if (lines === "") return [];
    return [last ? insertAt(nextLine(text, last.end), lines) : insertAbove(document, document.all[0], lines)];
  };
  return {
    ...document,
    replace(path, value) {
      const pair = pairsAt(path[0], path[1]).at(-1);
      if (!pair) return [];
      const space = pair.separator === " =" && pair.value === "" ? " " : "";
      return [{ start: pair.end - pair.value.length, end: pair.end, text: space + valueText(file, path, value) }];
    },
    add: ([name], key, value) => (name === undefined ? addPairs(key, value) : addPairs(String(name), { [key]: value })),
    remove: ([name, key]) =>
      removeStatements(document, key === undefined ? named(name).flatMap(statementsOf) : pairsAt(name, key)),
    insert: () => [],
    restore: () => [],
  };
}

/** The same file as a list of `{name, values}`, in which sections have positions and may share a name. */
function openSections(text: string, file: string): Draft {
  const document = parseIni(text, file);
  const [top, ...sections] = document.sections;
  const lastOf = (index: number): Statement | undefined => sections[index]?.pairs.at(-1) ?? sections[index]?.header;
  const list = sections.map((section) => ({ name: section.name, values: valuesOf([section]) }));
  return {
    data: { top: valuesOf(top ? [top] : []), sections: list },
    lineOf: ([, index]) => lineFinder(text)(sections[Number(index)]?.header?.start ?? 0),
    insert(_path, index, value) {
      const lines = sectionLines(document, file, String(valueAt(value, ["name"])), valueAt(value, ["values"]));
      const last = lastOf(index - 1);
      const model = sections[Math.max(index - 1, 1)]?.header;
      return [last ? insertBelow(document, last, model, lines) : insertAbove(document, sections[0]?.header, lines)];
    },
    restore(_path, index, source) {
      const last = lastOf(index - 1);
      return [insertAt(last ? tableEnd(document, last) : placeAbove(document, sections[0]?.header), source)];
    },
    remove([, index]) {
      const section = sections[Number(index)];
      return section ? removeStatements(document, statementsOf(section)) : [];
    },
    replace: () => [],
    add: () => [],
  };
}

function withoutEmptyTop(data: unknown): unknown {
  if (!isRecord(data)) return data;
  return Object.fromEntries(Object.entries(data).filter(([name, values]) => name !== "" || isFilled(values)));
}

const byKey = defineFormat({ comment: "#", parse: parseIni, open: openKeys, comparable: withoutEmptyTop });
const byPosition = defineFormat({ comment: "#", parse: openSections, open: openSections });

/**
 * The data is `{section: {key: text}}`, with the keys above the first header under "". An inline comment is part of
 * its value, as it is for i2pd. INI has no lists: `sectionSource` and `insertSection` stand in for the list edits.
 */
export const iniFormat: Format = {
  ...byKey,
  set: (text, file, path, value) => byKey.set(text, file, path, iniValue(file, path, value)),
  insert(_text, file) {
    throw new Failure("invalid_input", `${file}: INI has no lists.`);
  },
};

/** Sections that are written more than once, which makes i2pd drop the whole file. */
export function duplicateSections(text: string, file: string): { name: string; lines: number[] }[] {
  const lineAt = lineFinder(text);
  return [...parseIni(text, file).byName]
    .filter(([, named]) => named.length > 1)
    .map(([name, named]) => ({ name, lines: named.map(({ header }) => lineAt(header?.start ?? 0)) }));
}

function sectionNames(text: string, file: string): string[] {
  return parseIni(text, file).sections.flatMap(({ name, header }) => (header ? [name] : []));
}

/** What `insertSection` needs to put a section back. Of sections that share the name, this is the last. */
export function sectionSource(text: string, file: string, name: string): SectionSource {
  const index = sectionNames(text, file).lastIndexOf(name);
  if (index === -1) throw new Failure("not_found", `${file}: there is no section [${name}].`);
  return { index, source: byPosition.sourceOf(text, file, ["sections", index]) };
}

/** Removes one section by its position, where `iniFormat.remove` takes every section of a name. */
export function removeSection(text: string, file: string, index: number): string {
  return byPosition.remove(text, file, ["sections", index]);
}

/** Adds a section, by default as the last. A `source` is written in place of fresh text if it still means `values`. */
export function insertSection(
  text: string,
  file: string,
  name: string,
  values: Record<string, unknown>,
  { index = Infinity, source }: Partial<SectionSource> = {},
): string {
  const position = Math.min(index, sectionNames(text, file).length);
  return byPosition.insert(
    text,
    file,
    ["sections"],
    position,
    { name, values: iniValue(file, [name], values) },
    source,
  );
}

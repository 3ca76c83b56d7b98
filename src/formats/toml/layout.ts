import { type AST, ParseError, parseTOML } from "toml-eslint-parser";
import { Failure } from "../../errors.js";
import type { DataPath } from "../data.js";
import type { Statement, Statements } from "../statements.js";

export interface TomlStatement extends Statement {
  path: DataPath;
}

/** Where the value at one path is written. */
export interface Place {
  start: number;
  children: Map<string | number, Place>;
  /** The statements that define it or anything inside it. None for what lies within another value's brackets. */
  statements: TomlStatement[];
  /** The pairs below its header, for a table that has one and for the top level. */
  section?: { header: TomlStatement | undefined; pairs: TomlStatement[] };
  /** For what is written after `=`, or within such a value. */
  value?: AST.TOMLContentNode;
}

export interface Layout extends Statements {
  root: Place;
}

export function keysOf({ key }: AST.TOMLKeyValue): string[] {
  return key.keys.map((part) => (part.type === "TOMLBare" ? part.name : part.value));
}

function descend(from: Place, path: DataPath, start: number, statement?: TomlStatement): Place {
  let place = from;
  for (const key of path) {
    const child: Place = place.children.get(key) ?? { start, children: new Map(), statements: [] };
    place.children.set(key, child);
    if (statement) child.statements.push(statement);
    place = child;
  }
  return place;
}

function placeValue(place: Place, value: AST.TOMLContentNode): void {
  place.value = value;
  if (value.type === "TOMLArray") {
    value.elements.forEach((item, index) => placeValue(descend(place, [index], item.range[0]), item));
  } else if (value.type === "TOMLInlineTable") {
    for (const pair of value.body) placeValue(descend(place, keysOf(pair), pair.range[0]), pair.value);
  }
}

function syntaxTree(text: string, file: string): AST.TOMLTopLevelTable {
  try {
    return parseTOML(text, { tomlVersion: "1.1" }).body[0];
  } catch (error) {
    // The parser passes each character of a value as an argument, which overflows the stack.
    if (error instanceof RangeError) {
      const message = `${file} has a value that is too long for netwright to edit the file: over 100,000 characters.`;
      throw new Failure("too_large", message, "Keep that value in a file of its own, or edit this one by hand.");
    }
    if (!(error instanceof ParseError)) throw error;
    throw new Failure("invalid_input", `${file}:${error.lineNumber}: not valid TOML at column ${error.column + 1}.`);
  }
}

export function layoutOf(text: string, file: string): Layout {
  const all: TomlStatement[] = [];
  const top: TomlStatement[] = [];
  const root: Place = { start: 0, children: new Map(), statements: all, section: { header: undefined, pairs: top } };
  const record = (path: DataPath, [start, end]: AST.Range, isHeader: boolean): [TomlStatement, Place] => {
    const statement = { path, start, end, isHeader, index: all.length };
    all.push(statement);
    return [statement, descend(root, path, start, statement)];
  };
  const recordPair = (table: DataPath, pair: AST.TOMLKeyValue): TomlStatement => {
    const [statement, place] = record([...table, ...keysOf(pair)], pair.range, false);
    placeValue(place, pair.value);
    return statement;
  };
  for (const node of syntaxTree(text, file).body) {
    if (node.type === "TOMLKeyValue") top.push(recordPair([], node));
    else {
      const [header, place] = record(node.resolvedKey, [node.range[0], node.key.range[1]], true);
      place.section = { header, pairs: node.body.map((pair) => recordPair(node.resolvedKey, pair)) };
    }
  }
  return { text, all, root };
}

/** The places from the top level down to a path, as far as they exist. */
export function placesAlong({ root }: Layout, path: DataPath): Place[] {
  const places = [root];
  for (const key of path) {
    const child = places.at(-1)?.children.get(key);
    if (!child) break;
    places.push(child);
  }
  return places;
}

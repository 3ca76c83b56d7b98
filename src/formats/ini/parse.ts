import { Failure } from "../../errors.js";
import type { DataPath } from "../data.js";
import type { ParsedDocument } from "../format.js";
import { lineFinder, nextLine, refuseLoneReturns } from "../lines.js";
import type { Statement, Statements } from "../statements.js";

export interface Pair extends Statement {
  key: string;
  value: string;
  /** What stands between key and value, such as " = ". */
  separator: string;
}

export interface Section {
  name: string;
  /** Absent for the keys above the first header. */
  header: Statement | undefined;
  pairs: Pair[];
}

export interface IniDocument extends ParsedDocument, Statements {
  /** In file order, starting with the keys above the first header, even when there are none. */
  sections: Section[];
  byName: Map<string, Section[]>;
  /** Each line that sets a key of a section, in file order. */
  pairsAt: (name: unknown, key: unknown) => Pair[];
}

export function valuesOf(sections: readonly Section[]): Record<string, string> {
  return Object.fromEntries(sections.flatMap(({ pairs }) => pairs.map(({ key, value }) => [key, value])));
}

export function statementsOf({ header, pairs }: Section): Statement[] {
  return header ? [header, ...pairs] : pairs;
}

function pairFinder(sections: readonly Section[]): IniDocument["pairsAt"] {
  const found = new Map<string, Pair[]>();
  const idOf = (name: unknown, key: unknown): string => JSON.stringify([name, key]);
  for (const { name, pairs } of sections) {
    for (const pair of pairs) {
      const same = found.get(idOf(name, pair.key));
      if (same) same.push(pair);
      else found.set(idOf(name, pair.key), [pair]);
    }
  }
  return (name, key) => found.get(idOf(name, key)) ?? [];
}

/** Where a section or key is repeated, the sections merge and the last value counts. */
export function parseIni(text: string, file: string): IniDocument {
  refuseLoneReturns(text, file);
  const lineAt = lineFinder(text);
  const all: Statement[] = [];
  let section: Section = { name: "", header: undefined, pairs: [] };
  const sections = [section];
  const byName = new Map([["", [section]]]);
  for (let at = 0; at < text.length; at = nextLine(text, at)) {
    const raw = text.slice(at, nextLine(text, at));
    const line = raw.trim();
    if (line === "" || line.startsWith(";") || line.startsWith("#")) continue;
    const start = at + raw.length - raw.trimStart().length;
    const statement = { start, end: start + line.length, index: all.length, isHeader: line.startsWith("[") };
    const invalid = (reason: string): Failure =>
      new Failure("invalid_input", `${file}:${lineAt(start)}: not valid INI: ${reason}.`);
    all.push(statement);
    if (statement.isHeader) {
      const name = /^\[([^\]]*)\]\s*(?:[;#].*)?$/.exec(line)?.[1]?.trim();
      if (!name) throw invalid('expected "[name]" alone on its line');
      section = { name, header: statement, pairs: [] };
      sections.push(section);
      if (!byName.has(name)) byName.set(name, []);
      byName.get(name)?.push(section);
      continue;
    }
    const equals = line.indexOf("=");
    if (equals < 1) throw invalid('expected "key = value", "[section]" or a comment');
    const [key, value] = [line.slice(0, equals).trimEnd(), line.slice(equals + 1).trimStart()];
    section.pairs.push({ ...statement, key, value, separator: line.slice(key.length, line.length - value.length) });
  }
  const written = [...byName].filter(([name, [first]]) => name !== "" || first?.pairs.length);
  const pairsAt = pairFinder(sections);
  const lineOf = ([name, key]: DataPath): number =>
    lineAt((pairsAt(name, key).at(-1) ?? byName.get(String(name))?.[0]?.header)?.start ?? 0);
  const data = Object.fromEntries(written.map(([name, named]) => [name, valuesOf(named)]));
  return { text, all, sections, byName, pairsAt, data, lineOf };
}

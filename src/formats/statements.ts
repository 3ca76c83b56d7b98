import {
  blanksAbove,
  commentsAbove,
  followsBlankLine,
  isBlankLine,
  lineStart,
  nextLine,
  withSeparator,
} from "./lines.js";
import { cut, insertAt, type Span, type Splice } from "./splice.js";

/** A `[header]` or a `key = value`, as TOML and INI files are made of. Only comments and blank lines lie between. */
export interface Statement extends Span {
  /** Its position among all of the file's statements. */
  index: number;
  isHeader: boolean;
}

export interface Statements {
  text: string;
  all: readonly Statement[];
}

function floorOf({ text, all }: Statements, statement: Statement): number {
  const previous = all[statement.index - 1];
  return previous ? nextLine(text, previous.end) : 0;
}

function blockStart(file: Statements, statement: Statement): number {
  return commentsAbove(file.text, statement.start, floorOf(file, statement));
}

/** The end of a table's last line, and of the comments directly below it that lead into nothing else. */
export function tableEnd({ text, all }: Statements, last: Statement): number {
  const own = nextLine(text, last.end);
  const next = all[last.index + 1];
  const limit = next ? lineStart(text, next.start) : text.length;
  let end = own;
  while (end < limit && !isBlankLine(text, end)) end = nextLine(text, end);
  return next && end === limit ? own : end;
}

/** Where something goes that is to stand above a statement, or at the end of the file. */
export function placeAbove(file: Statements, statement: Statement | undefined): number {
  return blanksAbove(file.text, statement ? blockStart(file, statement) : file.text.length, 0);
}

/** Inserts lines at `placeAbove(statement)`, set apart from their neighbours as the statement is. */
export function insertAbove(file: Statements, statement: Statement | undefined, lines: string): Splice {
  const at = placeAbove(file, statement);
  if (at === 0) return insertAt(0, statement && !isBlankLine(file.text, 0) ? `${lines}\n` : lines);
  return insertAt(at, isBlankLine(file.text, at) ? `\n${lines}` : lines);
}

/** Inserts a table below the one that ends with `last`. `model` is a header that shows how tables are set apart. */
export function insertBelow(file: Statements, last: Statement, model: Statement | undefined, lines: string): Splice {
  const at = tableEnd(file, last);
  const isPacked =
    model && at === nextLine(file.text, last.end) && !followsBlankLine(file.text, blockStart(file, model));
  return insertAt(at, isPacked ? lines : `\n${lines}`);
}

/** Removes statements with their comments. A header goes together with the statements that follow it in the list. */
export function removeStatements(file: Statements, statements: readonly Statement[]): Splice[] {
  const { text, all } = file;
  const runs: { first: Statement; last: Statement }[] = [];
  for (const statement of statements) {
    const run = runs.at(-1);
    if (run?.first.isHeader && run.last.index + 1 === statement.index) run.last = statement;
    else runs.push({ first: statement, last: statement });
  }
  return runs.map(({ first, last }) => {
    const lines = {
      start: blockStart(file, first),
      end: first.isHeader ? tableEnd(file, last) : nextLine(text, last.end),
    };
    const opensFile = lines.start === 0 && last.index + 1 < all.length;
    const standsApart = first.isHeader || isBlankLine(text, lines.end);
    const { start, end } = standsApart ? withSeparator(text, lines, floorOf(file, first), opensFile) : lines;
    return cut(start, end);
  });
}

import {
  blanksAbove,
  commentsAbove,
  followsBlankLine,
  hang,
  indentAt,
  lineStart,
  skip,
  startsLine,
  withSeparator,
} from "./lines.js";
import { cut, insertAt, type Span, type Splice } from "./splice.js";

/** Items between brackets, with commas: anything in JSON, a flow collection in YAML, an inline one in TOML. */
export interface Brackets extends Span {
  text: string;
  items: Span[];
  /** Sticky: one run of white space, or one comment. */
  filler: RegExp;
}

export interface NewItem {
  text: string;
  /** In empty brackets: the indentation step, when the item is to get lines of its own. */
  step?: string | undefined;
  /** In empty brackets: whether a comma follows an item on lines of its own. */
  trailingComma?: boolean;
}

export const HASH_FILLER = /[ \t\r]+|\n|#[^\n]*/y;

// A quote inside a word starts no string.
const STRING_OR_WORD = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|'[^'\n]*'|[^\s,:=#/[\]{}]+/y;

/** The next offset that is neither white space nor comment, or with `withinLine` the next line break. */
function skipFiller({ text, filler }: Pick<Brackets, "text" | "filler">, offset: number, withinLine = false): number {
  let at = offset;
  while (!(withinLine && text[at] === "\n")) {
    const next = skip(filler, text, at);
    if (next === at) break;
    at = next;
  }
  return at;
}

export function commaAfter(list: Pick<Brackets, "text" | "filler">, offset: number): number | undefined {
  const at = skipFiller(list, offset);
  return list.text[at] === "," ? at : undefined;
}

/** The start of the next line, if nothing but a comma and comments follows on this one. */
function lineAfter(list: Brackets, offset: number): number | undefined {
  let at = skipFiller(list, offset, true);
  if (list.text[at] === ",") at = skipFiller(list, at + 1, true);
  return list.text[at] === "\n" && commaAfter(list, at) === undefined ? at + 1 : undefined;
}

function floorOf(list: Brackets, index: number): number | undefined {
  return lineAfter(list, list.items[index - 1]?.end ?? list.start + 1);
}

/** An item's lines with the comments above them, if it shares them with no other item or bracket. */
function linesOf(list: Brackets, index: number): Span | undefined {
  const item = list.items[index];
  const floor = floorOf(list, index);
  const end = item && lineAfter(list, item.end);
  if (!item || floor === undefined || end === undefined) return undefined;
  return { start: blockAbove(list, item, floor), end };
}

function blockAbove(list: Brackets, item: Span, floor: number): number {
  const fillers: Span[] = [];
  for (let at = floor; at < item.start;) {
    const end = Math.max(skip(list.filler, list.text, at), at + 1);
    fillers.push({ start: at, end });
    at = end;
  }
  // A blank line inside a /* comment */ does not end the block.
  return fillers.reduceRight(
    (top, { start, end }) => (start < top && top < end ? commentsAbove(list.text, start, floor) : top),
    commentsAbove(list.text, item.start, floor),
  );
}

function isPlainGap(text: string, before: Span, after: Span): boolean {
  return text.slice(before.end, after.start).trim() === ",";
}

function removeLines(list: Brackets, index: number, item: Span, lines: Span): Splice[] {
  const { text, items } = list;
  const floor = floorOf(list, index) ?? lines.start;
  const separated = withSeparator(text, lines, floor, index === 0);
  const isAlone = items.length === 1 && lines.end === lineStart(text, list.end - 1);
  const { start, end } = isAlone ? { start: blanksAbove(text, lines.start, floor), end: lines.end } : separated;
  const previous = items[index - 1];
  const comma = previous && commaAfter(list, item.end) === undefined ? commaAfter(list, previous.end) : undefined;
  if (comma !== undefined) return [cut(start, end), cut(comma, comma + 1)];
  const closesUp =
    items.length === 1 &&
    end === lines.end &&
    /^\r?\n$/.test(text.slice(list.start + 1, start)) &&
    text.slice(end, list.end - 1) === indentAt(text, list.start);
  return closesUp ? [cut(start, end), cut(list.start + 1, start), cut(end, list.end - 1)] : [cut(start, end)];
}

export function removeItem(list: Brackets, index: number): Splice[] {
  const { text, items } = list;
  const [previous, item, next] = [items[index - 1], items[index], items[index + 1]];
  if (!item) return [];
  const lines = linesOf(list, index);
  if (lines) return removeLines(list, index, item, lines);
  const joinsPrevious = previous && isPlainGap(text, previous, item);
  if (joinsPrevious && !startsLine(text, item.start)) return [cut(previous.end, item.end)];
  if (next && isPlainGap(text, item, next)) return [cut(item.start, next.start)];
  if (joinsPrevious) return [cut(previous.end, item.end)];
  const opens = text.slice(list.start + 1, item.start).trim() === "";
  const start = opens ? list.start + 1 : item.start;
  const comma = commaAfter(list, item.end) ?? (previous && commaAfter(list, previous.end));
  if (comma === item.end) return [cut(start, comma + 1)];
  return comma === undefined ? [cut(start, item.end)] : [cut(start, item.end), cut(comma, comma + 1)];
}

function insertLines(list: Brackets, index: number, lines: string): Splice[] {
  const { text, items } = list;
  const previous = items[index - 1];
  if (items.length === 0 && list.end - list.start === 2) {
    const lineEnd = lines.endsWith("\r\n") ? "\r\n" : "\n";
    return [insertAt(list.start + 1, lineEnd + lines + indentAt(text, list.start))];
  }
  const floor = floorOf(list, index);
  if (floor === undefined) return [];
  if (previous) {
    const comma = commaAfter(list, previous.end) === undefined ? [insertAt(previous.end, ",")] : [];
    return [insertAt(floor, lines), ...comma];
  }
  return [insertAt(items[0] ? blockAbove(list, items[0], floor) : lineStart(text, list.end - 1), lines)];
}

function insertFirst(list: Brackets, { text: item, step, trailingComma }: NewItem): Splice[] {
  const { text } = list;
  const inside = text.slice(list.start + 1, list.end - 1);
  const outer = indentAt(text, list.start);
  if (inside === "" ? step === undefined : floorOf(list, 0) === undefined) {
    return [insertAt(list.start + 1, (inside.startsWith(" ") ? " " : "") + hang(item, outer))];
  }
  const indent = outer + (step ?? "  ");
  // The blank line tells `removeItem` that these brackets were not closed up before.
  const blank = inside !== "" && inside.trim() === "" ? "\n" : "";
  // And this one keeps a comment that is already there from becoming the item's own.
  const below = lineStart(text, list.end - 1);
  const gap = inside.trim() !== "" && below > (floorOf(list, 0) ?? below) && !followsBlankLine(text, below) ? "\n" : "";
  return insertLines(list, 0, `${gap}${indent}${hang(item, indent)}${trailingComma ? "," : ""}\n${blank}`);
}

export function insertItem(list: Brackets, index: number, item: NewItem): Splice[] {
  const { text, items } = list;
  const near = Math.max(index - 1, 0);
  const neighbour = items[near];
  if (!neighbour) return insertFirst(list, item);
  const indent = indentAt(text, neighbour.start);
  const body = hang(item.text, indent);
  if (linesOf(list, near)) {
    const comma = index < items.length || commaAfter(list, neighbour.end) !== undefined ? "," : "";
    const second = linesOf(list, Math.max(near, 1));
    const blank = second && followsBlankLine(text, second.start) ? "\n" : "";
    const lines = `${indent}${body}${comma}\n`;
    return insertLines(list, index, index === 0 ? lines + blank : blank + lines);
  }
  const [first, second] = items;
  const separator = first && second && second.start === first.end + 1 ? "," : ", ";
  return [index === 0 ? insertAt(neighbour.start, body + separator) : insertAt(neighbour.end, separator + body)];
}

/** Gives stored lines the comma that their new position calls for. */
function withFittingComma(list: Brackets, index: number, source: string): string {
  const last = list.items.at(-1);
  if (!last) return source;
  const wanted = index < list.items.length || commaAfter(list, last.end) !== undefined;
  const stored = { text: source, filler: list.filler };
  let end = 0;
  for (let at = skipFiller(stored, 0); at < source.length; at = skipFiller(stored, end)) {
    end = Math.max(skip(STRING_OR_WORD, source, at), at + 1);
  }
  if (wanted === (source[end - 1] === ",")) return source;
  return wanted ? `${source.slice(0, end)},${source.slice(end)}` : source.slice(0, end - 1) + source.slice(end);
}

export function restoreItem(list: Brackets, index: number, source: string): Splice[] {
  const [previous, next] = [list.items[index - 1], list.items[index]];
  if (source.endsWith("\n")) return insertLines(list, index, withFittingComma(list, index, source));
  const [leads, trails] = [source.trimStart().startsWith(","), source.trimEnd().endsWith(",")];
  if (previous && leads) return [insertAt(previous.end, source)];
  const comma = previous && commaAfter(list, previous.end);
  if (next && trails) {
    // A comment in the gap stayed behind when the item went, and came after it.
    const gap = (comma ?? list.start) + 1;
    const hasComment = source.endsWith(",") && list.text.slice(gap, next.start).trim() !== "";
    return [insertAt(hasComment ? gap : next.start, source)];
  }
  if (next || leads) return [];
  if (!previous) return [insertAt(list.start + 1, source)];
  return [insertAt(list.end - 1, source), ...(comma === undefined ? [insertAt(previous.end, ",")] : [])];
}

import {
  commentsAbove,
  followsBlankLine,
  hang,
  indentAt,
  lineStart,
  nextLine,
  skip,
  startsLine,
  withSeparator,
} from "../lines.js";
import { cut, insertAt, type Span, type Splice } from "../splice.js";
import { columnOf, type Entry } from "./layout.js";

/** A map or list in block style. */
export interface Block {
  text: string;
  entries: Entry[];
  /** The entry whose value this is. */
  owner: Entry | undefined;
}

/** The end of an entry's last line, and of the comments below it that are indented as its content is. */
function endOfLines(text: string, entry: Entry): number {
  const column = columnOf(text, entry.start);
  let end = nextLine(text, entry.end);
  for (let indent = indentAt(text, end).length; indent > column && text[end + indent] === "#";) {
    end = nextLine(text, end);
    indent = indentAt(text, end).length;
  }
  return end;
}

function floorOf({ text, entries, owner }: Block, index: number): number {
  const previous = entries[index - 1];
  if (previous) return endOfLines(text, previous);
  const limit = owner ? nextLine(text, owner.lead) : 0;
  // Stops below `---`, or an anchor on a line of its own.
  let floor = lineStart(text, entries[0]?.start ?? 0);
  while (floor > limit && /^\s*(?:#|$)/.test(text.slice(lineStart(text, floor - 1), floor))) {
    floor = lineStart(text, floor - 1);
  }
  return floor;
}

function linesOf(block: Block, index: number, entry: Entry): Span {
  return { start: commentsAbove(block.text, entry.start, floorOf(block, index)), end: endOfLines(block.text, entry) };
}

/** `empty` is what the collection is written as once its only entry is gone. */
export function removeEntry(block: Block, index: number, empty: string): Splice[] {
  const { text, entries, owner } = block;
  const entry = entries[index];
  if (!entry) return [];
  const lines = linesOf(block, index, entry);
  if (entries.length === 1) {
    if (!owner && empty === "{}") return [cut(lines.start, lines.end)];
    if (typeof owner?.key !== "string") return [{ start: entry.start, end: entry.end, text: empty }];
    const afterAnchor = skip(/(?:[ \t]+[&!]\S*)*/y, text, owner.lead);
    // Comments below the only entry may have been there before it, as examples under `key: []`.
    return [cut(lines.start, nextLine(text, entry.end)), insertAt(afterAnchor, ` ${empty}`)];
  }
  // The first entry of `- a: 1` shares its line with the dash, which stays.
  if (!startsLine(text, entry.start)) return [cut(entry.start, skip(/\s*/y, text, lines.end))];
  const { start, end } = withSeparator(text, lines, floorOf(block, index), index === 0);
  return [cut(start, end)];
}

export function restoreEntry(block: Block, index: number, source: string): Splice[] {
  const [first] = block.entries;
  if (index > 0 || !first) return [insertAt(floorOf(block, index), source)];
  return [insertAt(startsLine(block.text, first.start) ? linesOf(block, 0, first).start : first.start, source)];
}

/** `fresh` is one entry as it would be written at column 0. */
export function insertEntry(block: Block, index: number, fresh: string): Splice[] {
  const { text, entries } = block;
  const [first] = entries;
  if (!first) return [];
  const indent = " ".repeat(columnOf(text, first.start));
  const body = hang(fresh, indent);
  if (index === 0 && !startsLine(text, first.start)) return restoreEntry(block, 0, `${body}\n${indent}`);
  const near = Math.max(index - 1, 1);
  const neighbour = entries[near];
  const isSpaced = neighbour && followsBlankLine(text, linesOf(block, near, neighbour).start);
  // Only a `|+` scalar ends in a blank line, and one more would become part of it.
  const blank = isSpaced && !(index > 0 && followsBlankLine(text, floorOf(block, index))) ? "\n" : "";
  return restoreEntry(block, index, index === 0 ? `${indent}${body}\n${blank}` : `${blank}${indent}${body}\n`);
}

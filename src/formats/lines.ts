import { SyntaxFailure } from "../errors.js";
import type { Span } from "./splice.js";
import { lineAt } from "./text.js";

/** Otherwise a file with classic Mac line ends that starts with a comment would read as one long comment. */
export function refuseLoneReturns(text: string, file: string): void {
  const at = text.search(/\r(?![\r\n]|$)/);
  if (at === -1) return;
  const hint = "Save the file with LF or CRLF line ends.";
  throw new SyntaxFailure(`${file}:${lineAt(text, at)}`, "a line ends with a carriage return alone", { hint });
}

export function lineStart(text: string, offset: number): number {
  return offset <= 0 ? 0 : text.lastIndexOf("\n", offset - 1) + 1;
}

export function nextLine(text: string, offset: number): number {
  return text.indexOf("\n", offset) + 1 || text.length;
}

/** Where a sticky pattern ends when it is tried at an offset; the offset itself when it does not match. */
export function skip(pattern: RegExp, text: string, offset: number): number {
  pattern.lastIndex = offset;
  return pattern.test(text) ? pattern.lastIndex : offset;
}

export function indentAt(text: string, offset: number): string {
  const start = lineStart(text, offset);
  return text.slice(start, skip(/[ \t]*/y, text, start));
}

export function startsLine(text: string, offset: number): boolean {
  return lineStart(text, offset) + indentAt(text, offset).length >= offset;
}

export function isBlankLine(text: string, start: number): boolean {
  return text.slice(start, nextLine(text, start)).trim() === "";
}

/** The start of the line `count` lines further down, or up when it is negative. */
export function moveLines(text: string, start: number, count: number): number {
  let at = start;
  for (let left = count; left > 0 && at < text.length; left--) at = nextLine(text, at);
  for (let left = count; left < 0 && at > 0; left++) at = lineStart(text, at - 1);
  return at;
}

/** Maps offsets to 1-based lines in logarithmic time. The index is built on first use. */
export function lineFinder(text: string): (offset: number) => number {
  const starts: number[] = [];
  return (offset) => {
    if (starts.length === 0) for (let at = 0; at < text.length; at = nextLine(text, at)) starts.push(at);
    let low = 1;
    let high = starts.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((starts[middle] ?? 0) <= offset) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

/**
 * The start of the comment block directly above the line of `offset`. Between `floor` and that line there are only
 * comments and blank lines. A block that opens the file is its header, and belongs to no entry.
 */
export function commentsAbove(text: string, offset: number, floor: number): number {
  const own = lineStart(text, offset);
  let start = own;
  while (start > floor) {
    const above = lineStart(text, start - 1);
    if (above < floor || isBlankLine(text, above)) break;
    start = above;
  }
  return start === 0 ? own : start;
}

/**
 * An entry's whole lines plus the blank lines that separate it from its neighbours: those above it, or for the first
 * entry those below. Blank lines stay where they keep a loose comment apart from what follows.
 */
export function withSeparator(text: string, lines: Span, floor: number, first: boolean): Span {
  let { start, end } = lines;
  if (first) {
    while (end < text.length && isBlankLine(text, end)) end = nextLine(text, end);
    return { start, end };
  }
  start = blanksAbove(text, start, floor);
  return start > floor && !isBlankLine(text, end) ? lines : { start, end };
}

export function blanksAbove(text: string, start: number, floor: number): number {
  let at = start;
  while (at > floor && followsBlankLine(text, at)) at = lineStart(text, at - 1);
  return at;
}

export function followsBlankLine(text: string, start: number): boolean {
  return start > 0 && isBlankLine(text, lineStart(text, start - 1));
}

/** Indents every line but the first. */
export function hang(text: string, indent: string): string {
  return text.replaceAll("\n", `\n${indent}`);
}

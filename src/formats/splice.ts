export interface Span {
  start: number;
  end: number;
}

export interface Splice extends Span {
  text: string;
}

export function insertAt(offset: number, text: string): Splice {
  return { start: offset, end: offset, text };
}

export function cut(start: number, end: number): Splice {
  return { start, end, text: "" };
}

/** Applies splices that do not overlap. Those at one offset keep their order. */
export function applySplices(text: string, splices: readonly Splice[]): string {
  let result = "";
  let at = 0;
  for (const splice of splices.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
    result += text.slice(at, splice.start) + splice.text;
    at = Math.max(at, splice.end);
  }
  return result + text.slice(at);
}

export function withLineEnds(text: string, lineEnd: "\r\n" | "\n"): string {
  return text.replace(/\r?\n/g, lineEnd);
}

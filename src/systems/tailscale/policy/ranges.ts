/** From the first value up to, but not including, the second. */
export type Span<T> = readonly [T, T];

/** A set of addresses or ports: sorted spans that neither overlap nor touch. */
export type Ranges<T> = readonly Span<T>[];

type Ordered = number | bigint;

function ascending<T extends Ordered>(a: T, b: T): number {
  return a < b ? -1 : Number(a > b);
}

function extend<T extends Ordered>(ranges: Span<T>[], span: Span<T>): void {
  const last = ranges.length > 0 ? ranges[ranges.length - 1] : undefined;
  if (!last || span[0] > last[1]) ranges.push(span);
  else if (span[1] > last[1]) ranges[ranges.length - 1] = [last[0], span[1]];
}

export function rangesOf<T extends Ordered>(spans: readonly Span<T>[]): Ranges<T> {
  const merged: Span<T>[] = [];
  for (const span of spans.toSorted((a, b) => ascending(a[0], b[0]))) extend(merged, span);
  return merged;
}

export function union<T extends Ordered>(a: Ranges<T>, b: Ranges<T>): Ranges<T> {
  if (a.length === 0 || b.length === 0) return a.length > 0 ? a : b;
  const merged: Span<T>[] = [];
  let index = 0;
  for (const span of a) {
    for (let next = b[index]; next && next[0] < span[0]; next = b[++index]) extend(merged, next);
    extend(merged, span);
  }
  for (const span of b.slice(index)) extend(merged, span);
  return merged;
}

export function subtract<T extends Ordered>(from: Ranges<T>, taken: Ranges<T>): Ranges<T> {
  const rest: Span<T>[] = [];
  let index = 0;
  for (const span of from) {
    let start = span[0];
    for (let cut = taken[index]; cut && cut[0] < span[1]; cut = taken[++index]) {
      if (cut[0] > start) rest.push([start, cut[0]]);
      if (cut[1] > start) start = cut[1];
      if (cut[1] > span[1]) break;
    }
    if (start < span[1]) rest.push(start === span[0] ? span : [start, span[1]]);
  }
  return rest;
}

export function intersect<T extends Ordered>(a: Ranges<T>, b: Ranges<T>): Ranges<T> {
  const shared: Span<T>[] = [];
  for (let i = 0, j = 0, x = a[0], y = b[0]; x && y; x[1] < y[1] ? (x = a[++i]) : (y = b[++j])) {
    if (x[0] < y[1] && y[0] < x[1]) shared.push([x[0] > y[0] ? x[0] : y[0], x[1] < y[1] ? x[1] : y[1]]);
  }
  return shared;
}

export function overlaps<T extends Ordered>(a: Ranges<T>, b: Ranges<T>): boolean {
  let index = 0;
  for (const span of a) {
    let other = b[index];
    while (other && other[1] <= span[0]) other = b[++index];
    if (!other) return false;
    if (other[0] < span[1]) return true;
  }
  return false;
}

export function contains<T extends Ordered>(ranges: Ranges<T>, span: Span<T>): boolean {
  return ranges.some((range) => range[0] <= span[0] && span[1] <= range[1]);
}

/** Equal for equal sets. */
export function keyOf<T extends Ordered>(ranges: Ranges<T>): string {
  return ranges.reduce((key, span) => `${key}${span[0]}-${span[1]},`, "");
}

/** How many of the sorted values are at most `value`. */
export function rank<T extends Ordered>(sorted: readonly T[], value: T): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] ?? value) <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The sorted points at which one of the sets starts or ends. */
export function edgesOf<T extends Ordered>(sets: readonly Ranges<T>[]): T[] {
  return [...new Set(sets.flat(2))].toSorted(ascending);
}

/** Cuts the spans at the edges, so that each piece is wholly inside or outside every set that the edges came from. */
export function cutAt<T extends Ordered>(ranges: Ranges<T>, edges: readonly T[]): Span<T>[] {
  return ranges.flatMap(([start, end]) => {
    const starts = [start, ...edges.slice(rank(edges, start), rank(edges, end)).filter((edge) => edge < end)];
    return starts.map((low, index): Span<T> => [low, starts[index + 1] ?? end]);
  });
}

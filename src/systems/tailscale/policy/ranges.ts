/** From the first value up to, but not including, the second. */
export type Span<T> = readonly [T, T];

/** A set of addresses or ports: sorted spans that neither overlap nor touch. */
export type Ranges<T> = readonly Span<T>[];

type Ordered = number | bigint;

export function ascending<T extends Ordered>(a: T, b: T): number {
  return a < b ? -1 : Number(a > b);
}

export function rangesOf<T extends Ordered>(spans: readonly Span<T>[]): Ranges<T> {
  const merged: [T, T][] = [];
  for (const [start, end] of spans.toSorted((a, b) => ascending(a[0], b[0]))) {
    const last = merged.at(-1);
    if (!last || start > last[1]) merged.push([start, end]);
    else if (end > last[1]) last[1] = end;
  }
  return merged;
}

export function subtract<T extends Ordered>(from: Ranges<T>, taken: Ranges<T>): Ranges<T> {
  const rest: Span<T>[] = [];
  for (const [first, end] of from) {
    let start = first;
    for (const [low, high] of taken) {
      if (low >= end) break;
      if (high <= start) continue;
      if (low > start) rest.push([start, low]);
      start = high;
    }
    if (start < end) rest.push([start, end]);
  }
  return rest;
}

export function intersect<T extends Ordered>(a: Ranges<T>, b: Ranges<T>): Ranges<T> {
  return subtract(a, subtract(a, b));
}

export function contains<T extends Ordered>(ranges: Ranges<T>, [start, end]: Span<T>): boolean {
  return ranges.some(([low, high]) => low <= start && end <= high);
}

export function overlaps<T extends Ordered>(a: Ranges<T>, b: Ranges<T>): boolean {
  return a.some(([start, end]) => b.some(([low, high]) => low < end && start < high));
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

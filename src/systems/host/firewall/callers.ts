import { ALL_ADDRESSES, cutUp, positionOf, type Span, type Spans } from "./spans.js";

/** A set of callers' addresses, with one bit for each piece of a `CallerSpace`. `&`, `|` and `~` work on it. */
export type Callers = bigint;

/** All addresses, cut into the pieces that no rule tells apart. */
export class CallerSpace {
  readonly #pieces: Spans;

  constructor(spans: readonly Span[]) {
    this.#pieces = cutUp([0n, ALL_ADDRESSES[6][1]], spans);
  }

  get size(): number {
    return this.#pieces.length;
  }

  /** The spans must be among those that the space was made from. */
  callersOf(spans: Spans): Callers {
    const runs = spans.map(([low, high]) => [positionOf(this.#pieces, low), positionOf(this.#pieces, high)] as const);
    // Joining halves keeps the numbers short, where adding one run at a time would copy the whole each time.
    const join = (from: number, to: number, offset: number): Callers => {
      const [first, last] = runs[from] ?? [offset, offset - 1];
      const middle = (from + to) >>> 1;
      const bits =
        to - from > 1 ? join(from, middle, first) | join(middle, to, first) : (1n << BigInt(last - first + 1)) - 1n;
      return bits << BigInt(first - offset);
    };
    return join(0, runs.length, 0);
  }

  spansOf(callers: Callers): Spans {
    const digits = callers.toString(2);
    const pieceAt = (index: number): Span => this.#pieces[digits.length - 1 - index] ?? [0n, 0n];
    return Array.from(digits.matchAll(/1+/g), ({ index, 0: run }): Span => [
      pieceAt(index + run.length - 1)[0],
      pieceAt(index)[1],
    ]).toReversed();
  }
}

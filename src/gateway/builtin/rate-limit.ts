/** A token bucket: up to `requests` at once, refilled evenly over `periodMs`. */
export class RateLimit {
  readonly #requests: number;
  readonly #perMs: number;
  #tokens: number;
  #at = performance.now();

  constructor(requests: number, periodMs: number) {
    this.#requests = requests;
    this.#perMs = requests / periodMs;
    this.#tokens = requests;
  }

  /** How many requests may pass now. */
  get left(): number {
    const now = performance.now();
    this.#tokens = Math.min(this.#requests, this.#tokens + (now - this.#at) * this.#perMs);
    this.#at = now;
    return this.#tokens;
  }

  /** Zero when a request may pass, and else the milliseconds until one may. */
  get waitMs(): number {
    return Math.max(0, 1 - this.left) / this.#perMs;
  }

  /** Counts a request if it may pass. Returns `waitMs`. */
  take(): number {
    const { waitMs } = this;
    if (waitMs === 0) this.#tokens--;
    return waitMs;
  }
}

export function retryAfter(waitMs: number): Record<string, string> {
  return { "retry-after": String(Math.ceil(waitMs / 1000)) };
}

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

  /** Zero when a request may pass, and else the milliseconds until one may. */
  take(): number {
    const now = performance.now();
    this.#tokens = Math.min(this.#requests, this.#tokens + (now - this.#at) * this.#perMs);
    this.#at = now;
    if (this.#tokens < 1) return (1 - this.#tokens) / this.#perMs;
    this.#tokens--;
    return 0;
  }
}

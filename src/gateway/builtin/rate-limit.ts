import { subscriberOf } from "./client-address.js";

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

/** Past this many, the client that has been quiet for longest is forgotten. */
const MOST_CLIENTS = 10_000;

/** A bucket for each client. Those whose address is not known share one. */
export class ClientLimits {
  readonly #create: () => RateLimit;
  readonly #byClient = new Map<string, RateLimit>();

  constructor(requests: number, periodMs: number) {
    this.#create = () => new RateLimit(requests, periodMs);
  }

  /** Like `RateLimit.take`. */
  take(client: string | undefined): number {
    const key = subscriberOf(client);
    const limit = this.#byClient.get(key) ?? this.#create();
    this.#byClient.delete(key);
    this.#byClient.set(key, limit);
    if (this.#byClient.size > MOST_CLIENTS) this.#byClient.delete(this.#byClient.keys().next().value ?? key);
    return limit.take();
  }
}

export function retryAfter(waitMs: number): Record<string, string> {
  return { "retry-after": String(Math.ceil(waitMs / 1000)) };
}

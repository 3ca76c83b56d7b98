import { isIP, type LookupFunction } from "node:net";
import { Pool } from "undici";
import { isLoopback, joinHostPort } from "../../formats/address.js";
import type { Target } from "../../systems/proxy/service.js";

const CONNECT_MS = 5000;
/** How long a target that refused a connection is tried last. */
const DOWN_MS = 5000;

/** A development server may listen on either loopback address, and /etc/hosts may name only one of them. */
const bothLoopbacks: LookupFunction = (_name, _options, done) =>
  done(null, [
    { address: "127.0.0.1", family: 4 },
    { address: "::1", family: 6 },
  ]);

/** One address that requests go to, with its connections. All routes to it share it. */
export class Backend {
  readonly address: string;
  readonly origin: string;
  /** Fixed, or undici would reconnect whenever the Host header differs from the last one. */
  readonly servername: string;
  readonly #host: string;
  #pool: Pool | undefined;
  #downUntil = 0;

  constructor({ host, port, tls }: Target) {
    this.address = joinHostPort(host, port);
    this.origin = `${tls ? "https" : "http"}://${this.address}`;
    this.servername = tls && !isIP(host) ? host : "";
    this.#host = host;
  }

  get pool(): Pool {
    return (this.#pool ??= new Pool(this.origin, {
      bodyTimeout: 0,
      maxHeaderSize: 64 * 1024,
      connect: {
        timeout: CONNECT_MS,
        autoSelectFamily: true,
        autoSelectFamilyAttemptTimeout: CONNECT_MS / 2,
        lookup: this.#host === "localhost" ? bothLoopbacks : undefined,
        // Development servers sign their own certificates, and on loopback there is no one in between.
        rejectUnauthorized: !isLoopback(this.#host),
      },
    }));
  }

  get isDown(): boolean {
    return this.#downUntil > Date.now();
  }

  markDown(): void {
    this.#downUntil = Date.now() + DOWN_MS;
  }

  /** Closes its connections as their requests end. */
  release(): void {
    this.#pool?.close().catch(() => undefined);
    this.#pool = undefined;
  }
}

/** Smooth weighted round robin: weights of 2 and 1 give a, b, a. */
export class Balancer {
  readonly backends: readonly Backend[];
  readonly #shares: { backend: Backend; weight: number; credit: number }[];

  constructor(targets: readonly { backend: Backend; weight: number }[]) {
    this.#shares = targets.map((target) => ({ ...target, credit: 0 })).toSorted((a, b) => b.weight - a.weight);
    this.backends = this.#shares.map(({ backend }) => backend);
  }

  /** Every backend, in the order in which the next request should try them. */
  order(): readonly Backend[] {
    if (this.backends.length === 1) return this.backends;
    const up = this.#shares.filter(({ backend }) => !backend.isDown);
    for (const share of up) share.credit += share.weight;
    const [chosen] = up.filter(({ weight }) => weight > 0).toSorted((a, b) => b.credit - a.credit);
    if (chosen) chosen.credit -= up.reduce((sum, { weight }) => sum + weight, 0);
    const preferred = (chosen ? [chosen, ...up] : up).map(({ backend }) => backend);
    return [...new Set([...preferred, ...this.backends])];
  }
}

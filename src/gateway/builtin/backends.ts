import { joinHostPort } from "../../formats/address.js";
import type { Target } from "../../systems/proxy/service.js";
import { Connection } from "./connection.js";

/** How long a target that refused a connection is tried last. */
const DOWN_MS = 5000;
/** Node and uvicorn close an idle connection after five seconds; the gateway drops it before that. */
const IDLE_MS = 3000;
const SWEEP_MS = 1000;

/** One address that requests go to, with its idle connections. All routes to it share it. */
export class Backend {
  readonly address: string;
  readonly origin: string;
  readonly target: Target;
  /** The longest idle first. */
  readonly #idle: Connection[] = [];
  #sweep: NodeJS.Timeout | undefined;
  #downUntil = 0;

  constructor(target: Target) {
    this.address = joinHostPort(target.host, target.port);
    this.origin = `${target.tls ? "https" : "http"}://${this.address}`;
    this.target = target;
  }

  connection({ fresh }: { fresh: boolean }): Connection {
    let idle = fresh ? undefined : this.#idle.pop();
    while (idle?.socket.destroyed) idle = this.#idle.pop();
    return idle ?? new Connection(this.target);
  }

  keep(connection: Connection): void {
    connection.user = undefined;
    connection.idleSince = performance.now();
    this.#idle.push(connection);
    this.#sweep ??= setInterval(() => this.#closeIdle(), SWEEP_MS).unref();
  }

  #closeIdle(): void {
    const oldest = performance.now() - IDLE_MS;
    while ((this.#idle[0]?.idleSince ?? Infinity) < oldest) this.#idle.shift()?.close();
    if (this.#idle.length > 0) return;
    clearInterval(this.#sweep);
    this.#sweep = undefined;
  }

  get isDown(): boolean {
    return this.#downUntil > Date.now();
  }

  markDown(): void {
    this.#downUntil = Date.now() + DOWN_MS;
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

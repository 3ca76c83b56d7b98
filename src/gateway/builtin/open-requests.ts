import type { Exchange } from "./exchange.js";
import type { LiveRoute } from "./live-routes.js";

export interface OpenRequest {
  exchange: Exchange;
  route: LiveRoute;
}

/**
 * The requests that have been let in and have not ended, each with the route that took it. This is no Map, because V8
 * keeps a busy Map's earlier tables until a full collection, and with them every request that they held.
 */
export class OpenRequests {
  readonly #all: OpenRequest[] = [];

  add(exchange: Exchange, route: LiveRoute): void {
    exchange.position = this.#all.push({ exchange, route }) - 1;
  }

  /** The last request takes the position of this one. */
  remove(exchange: Exchange): void {
    const { position } = exchange;
    if (position === undefined) return;
    exchange.position = undefined;
    const last = this.#all.pop();
    if (!last || last.exchange === exchange) return;
    this.#all[position] = last;
    last.exchange.position = position;
  }

  /** A copy, so that requests may end while it is read. */
  list(): OpenRequest[] {
    return [...this.#all];
  }
}

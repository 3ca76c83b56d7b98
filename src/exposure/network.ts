// Follows a request from route to route. A route whose target is the port of a router (a `Receiver`, such as the gateway)
// hands the request on, perhaps with another host or path, and that router picks the next route.

import { type Endpoint, isLoopback, reachable } from "../formats/address.js";
import { appendTo } from "../formats/maps.js";
import type { SystemRoute } from "../routes/route.js";
import { Router } from "../routes/router.js";
import { forwarded, incoming, narrow, type Request, type Scope, scopeOf } from "../routes/scope.js";
import type { Receiver } from "../systems/route-source.js";

/** The routes that a request passes, outermost first. */
export interface Chain {
  routes: [SystemRoute, ...SystemRoute[]];
  /** The router at its end, when that has no route for the request. */
  unroutedAt?: string;
}

/** Routes can lead into one another in a circle. */
export const LONGEST_CHAIN = 5;

export function receiverAt<R extends Receiver>(receivers: readonly R[], endpoint: Endpoint | undefined): R | undefined {
  return receivers.find(
    (receiver) =>
      receiver.port === endpoint?.port && (receiver.listensAt?.(endpoint.host) ?? isLoopback(reachable(endpoint).host)),
  );
}

/** The routes of several systems, joined where one leads to a port at which another receives. */
export class Network {
  readonly routes: readonly SystemRoute[];
  readonly #routers: Map<string, Router<SystemRoute>>;
  readonly #receivers: readonly Receiver[];

  constructor(routes: readonly SystemRoute[], receivers: readonly Receiver[]) {
    const byRouter = new Map<string, SystemRoute[]>();
    for (const route of routes) if (route.match) appendTo(byRouter, route.match.router, route);
    this.#routers = new Map([...byRouter].map(([name, own]) => [name, new Router(own)]));
    this.#receivers = receivers;
    this.routes = routes;
  }

  router(name: string): Router<SystemRoute> {
    return this.#routers.get(name) ?? new Router([]);
  }

  /** The router that the route leads into. */
  nextOf(route: SystemRoute): string | undefined {
    return receiverAt(this.#receivers, route.endpoint)?.router;
  }

  #onward(route: SystemRoute, passed: readonly SystemRoute[]): string | undefined {
    return passed.length + 1 < LONGEST_CHAIN && !passed.includes(route) ? this.nextOf(route) : undefined;
  }

  /** Where a request goes once this route has taken it. */
  follow(route: SystemRoute, request: Request, passed: readonly SystemRoute[] = []): Chain[] {
    const next = this.#onward(route, passed);
    if (next === undefined) return [{ routes: [route] }];
    const sent = forwarded(route, request);
    const inner = this.router(next).pick(sent);
    if (inner.length === 0) return [{ routes: [route], unroutedAt: next }];
    return inner
      .flatMap((own) => this.follow(own, sent, [...passed, route]))
      .map(({ routes, unroutedAt }) => ({ routes: [route, ...routes], unroutedAt }));
  }

  /** The route's own scope, and the parts of it that routes further on tell apart, as far as they overlap `focus`. */
  scopesThrough(route: SystemRoute, focus: Scope, passed: readonly SystemRoute[] = []): Scope[] {
    const own = scopeOf(route);
    const next = this.#onward(route, passed);
    if (next === undefined) return [own];
    const sent = forwarded(route, narrow(own, focus));
    const inner = this.router(next)
      .overlapping(sent)
      .flatMap((each) => this.scopesThrough(each, sent, [...passed, route]));
    return [own, ...inner.map((scope) => incoming(route, scope))];
  }
}

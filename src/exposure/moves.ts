// The first half of the exposure diff: which requests go elsewhere after a change.
//
// 1. The routes that exist only before or only after the change are "touched".
// 2. The requests that a touched route takes are affected, also where they enter through a route in front of it.
// 3. One sample of each kind of affected request is sent through the routes before, and through the routes after.
// 4. A sample whose chains differ is a `Move`. differences.ts turns the moves into rows.

import { appendTo } from "../formats/maps.js";
import type { SystemRoute } from "../routes/route.js";
import { Router } from "../routes/router.js";
import { forwarded, incoming, overlaps, requestsFor, type Scope, scopeOf, takes } from "../routes/scope.js";
import type { Receiver } from "../systems/route-source.js";
import { ChainPool, leadsNowhere } from "./chains.js";
import { type Chain, LONGEST_CHAIN, Network } from "./network.js";

/** Routes before and after a change. One that the change leaves alone is the same object in both. */
export interface RoutesBeforeAndAfter {
  before: readonly SystemRoute[];
  after: readonly SystemRoute[];
  receivers: readonly Receiver[];
}

/** Where some requests went, and where they will go. */
export interface Move {
  from: Chain[];
  to: Chain[];
}

export interface Moves {
  /** The chains that exist only before, and only after. */
  gone: Chain[];
  come: Chain[];
  moves: Move[];
  /** The routes that exist only before or only after. */
  touched: Set<SystemRoute>;
}

/** The network before the change, or after it. */
interface Side {
  routes: Set<SystemRoute>;
  network: Network;
  chains: Set<Chain>;
}

/** For each route, the requests whose fate may change: all of a touched route's, and those that lead to one. */
function affectedScopes(touched: ReadonlySet<SystemRoute>, sides: readonly Side[]): Map<SystemRoute, Scope[]> {
  const leadingInto = new Map<string | undefined, SystemRoute[]>();
  for (const route of new Set(sides.flatMap(({ routes }) => [...routes]))) {
    const next = sides[0]?.network.nextOf(route);
    if (next !== undefined) appendTo(leadingInto, next, route);
  }
  const affected = new Map<SystemRoute, Scope[]>();
  const mark = (route: SystemRoute, scope: Scope, passed: readonly SystemRoute[]): void => {
    appendTo(affected, route, scope);
    if (passed.length + 1 >= LONGEST_CHAIN) return;
    for (const outer of leadingInto.get(route.match?.router) ?? []) {
      if (touched.has(outer) || passed.includes(outer) || !overlaps(forwarded(outer, scopeOf(outer)), scope)) continue;
      mark(outer, incoming(outer, scope), [...passed, route]);
    }
  };
  for (const route of touched) {
    const { match } = route;
    // Where the host alone decides, its first or last route moves the requests for all of its paths.
    const whole =
      match?.by === "host" && sides.some(({ network }) => !network.router(match.router).hasHost(match.host));
    mark(route, whole ? { host: match.host, path: "/" } : scopeOf(route), []);
  }
  return affected;
}

/** The router in which the route competes on one side. A route without a `match` is a router of its own. */
function routerOf(route: SystemRoute, { network, routes }: Side): Router<SystemRoute> {
  return route.match ? network.router(route.match.router) : new Router(routes.has(route) ? [route] : []);
}

/** A chain that leads nowhere is a row only when its route has no other, which is known only of a touched route. */
function rowsOnlyIn(own: Side, other: Side, touched: ReadonlySet<SystemRoute>): Chain[] {
  const served = new Set([...own.chains].filter((chain) => !leadsNowhere(chain)).map(({ routes }) => routes[0]));
  return [...own.chains].filter((chain) => {
    const [outer] = chain.routes;
    if (other.chains.has(chain) || outer.refuses) return false;
    return !leadsNowhere(chain) || (touched.has(outer) && !served.has(outer));
  });
}

/** Sends a request of each kind that the change can affect through the routes before and after it. */
export function findMoves({ before, after, receivers }: RoutesBeforeAndAfter): Moves {
  const sideOf = (routes: readonly SystemRoute[]): Side => ({
    routes: new Set(routes),
    network: new Network(routes, receivers),
    chains: new Set(),
  });
  const [was, will] = [sideOf(before), sideOf(after)];
  const touched = new Set([...before, ...after].filter((route) => was.routes.has(route) !== will.routes.has(route)));
  const pool = new ChainPool();
  const follow = ({ network }: Side, route: SystemRoute, request: Scope): Chain[] =>
    network.follow(route, request).map((chain) => pool.intern(chain));

  const moves: Move[] = [];
  for (const [route, scopes] of affectedScopes(touched, [was, will])) {
    for (const focus of scopes) {
      const near = [was, will].flatMap((side) =>
        routerOf(route, side)
          .overlapping(focus)
          .flatMap((rival) => side.network.scopesThrough(rival, focus)),
      );
      for (const request of requestsFor([focus, ...near], focus.when)) {
        // As on the map, a route has its rows even while another takes its requests.
        for (const side of takes(route, request) ? [was, will] : []) {
          if (side.routes.has(route)) for (const chain of follow(side, route, request)) side.chains.add(chain);
        }
        const chainsIn = (side: Side): Chain[] =>
          routerOf(route, side)
            .pick(request)
            .flatMap((taker) => follow(side, taker, request));
        const [from, to] = [chainsIn(was), chainsIn(will)];
        if (from.length !== to.length || from.some((chain) => !to.includes(chain))) moves.push({ from, to });
      }
    }
  }
  return { gone: rowsOnlyIn(was, will, touched), come: rowsOnlyIn(will, was, touched), moves, touched };
}

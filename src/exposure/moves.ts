import type { Receiver } from "../systems/route-source.js";
import { ChainPool, leadsNowhere } from "./chains.js";
import { type Chain, forwarded, incoming, LONGEST_CHAIN, Network } from "./network.js";
import { addTo, overlaps, type Request, requestsFor, type Route, type Scope, scopeOf, takes } from "./router.js";

/** Routes before and after a change. One that the change leaves alone is the same object in both. */
export interface Worlds {
  before: readonly Route[];
  after: readonly Route[];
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
  touched: Set<Route>;
}

interface World {
  routes: Set<Route>;
  network: Network;
  chains: Set<Chain>;
}

/** For each route, the requests whose fate may change: all of a touched route's, and those that lead to one. */
function affectedScopes(touched: ReadonlySet<Route>, worlds: readonly World[]): Map<Route, Scope[]> {
  const leadingInto = new Map<string | undefined, Route[]>();
  for (const route of new Set(worlds.flatMap(({ routes }) => [...routes]))) {
    const next = worlds[0]?.network.nextOf(route);
    if (next !== undefined) addTo(leadingInto, next, route);
  }
  const affected = new Map<Route, Scope[]>();
  const mark = (route: Route, scope: Scope, passed: readonly Route[]): void => {
    addTo(affected, route, scope);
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
      match?.by === "host" && worlds.some(({ network }) => !network.router(match.router).hasHost(match.host));
    mark(route, whole ? { host: match.host, path: "/" } : scopeOf(route), []);
  }
  return affected;
}

const rivalsOf = (route: Route, focus: Scope, { network, routes }: World): Route[] =>
  route.match ? network.router(route.match.router).overlapping(focus) : routes.has(route) ? [route] : [];

const takersOf = (route: Route, request: Request, { network, routes }: World): Route[] =>
  route.match
    ? network.router(route.match.router).pick(request)
    : routes.has(route) && takes(route, request)
      ? [route]
      : [];

/** A chain that leads nowhere is a row only when its route has no other, which is known only of a touched route. */
function rowsOnlyIn(own: World, other: World, touched: ReadonlySet<Route>): Chain[] {
  const served = new Set([...own.chains].filter((chain) => !leadsNowhere(chain)).map(({ routes }) => routes[0]));
  return [...own.chains].filter((chain) => {
    const [outer] = chain.routes;
    if (other.chains.has(chain) || outer.refuses) return false;
    return !leadsNowhere(chain) || (touched.has(outer) && !served.has(outer));
  });
}

/** Sends a request of each kind that the change can affect through the routes before and after it. */
export function findMoves({ before, after, receivers }: Worlds): Moves {
  const worldOf = (routes: readonly Route[]): World => ({
    routes: new Set(routes),
    network: new Network(routes, receivers),
    chains: new Set(),
  });
  const [was, will] = [worldOf(before), worldOf(after)];
  const touched = new Set([...before, ...after].filter((route) => was.routes.has(route) !== will.routes.has(route)));
  const pool = new ChainPool();
  const follow = ({ network }: World, route: Route, request: Request): Chain[] =>
    network.follow(route, request).map((chain) => pool.intern(chain));

  const moves: Move[] = [];
  for (const [route, scopes] of affectedScopes(touched, [was, will])) {
    for (const focus of scopes) {
      const near = [was, will].flatMap((world) =>
        rivalsOf(route, focus, world).flatMap((rival) => world.network.scopesThrough(rival, focus)),
      );
      for (const request of requestsFor([focus, ...near], focus.when)) {
        // As on the map, a route has its rows even while another takes its requests.
        for (const world of takes(route, request) ? [was, will] : []) {
          if (world.routes.has(route)) for (const chain of follow(world, route, request)) world.chains.add(chain);
        }
        const fateIn = (world: World): Chain[] =>
          takersOf(route, request, world).flatMap((taker) => follow(world, taker, request));
        const [from, to] = [fateIn(was), fateIn(will)];
        if (from.length !== to.length || from.some((chain) => !to.includes(chain))) moves.push({ from, to });
      }
    }
  }
  return { gone: rowsOnlyIn(was, will, touched), come: rowsOnlyIn(will, was, touched), moves, touched };
}

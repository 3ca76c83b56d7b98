// Turns routes into the rows of the map. A tunnel rule that leads to the gateway's port is one route, but it opens each
// gateway route that its requests can reach. Every such sequence of routes is a chain, and becomes one row: a `WayIn`.

import { cached } from "../formats/maps.js";
import type { SystemRoute } from "../routes/route.js";
import type { PlannedRow } from "../routes/rows.js";
import { EVERYTHING, incoming, requestsFor, scopeOf, takes } from "../routes/scope.js";
import type { Chain, Network } from "./network.js";

/** A way in, from its entry to its last target. */
export interface WayIn extends SystemRoute {
  /** Each as it treats the one in front of it, which may make it a copy of the route in `chain`. */
  routes: Chain["routes"];
  chain: Chain;
  objects: PlannedRow["objects"];
  /** The router that it leads into, when that has no route for it. */
  unroutedAt?: string;
}

/** The prefix of the paths that pass all of the chain. */
export function pathOf({ routes }: Chain): string {
  const { path, inner } = routes.reduceRight((scope, route) => incoming(route, scope), EVERYTHING);
  return path === "/" && inner ? inner.path : path;
}

/** The route's entry with a narrower path, where it is a plain URL. */
export function entryAt(route: SystemRoute, path: string): string {
  const { entry } = route;
  const own = scopeOf(route).path.replace(/\/$/, "");
  const base = entry.replace(/\/$/, "");
  const rest = path.startsWith(own) ? path.slice(own.length) : "";
  return /^https?:\S+$/.test(entry) && base.endsWith(own) && rest !== "" && rest !== "/" ? base + rest : entry;
}

/** The routes of the chain whose check of the client's address cannot work, given what leads to them. */
export function blindRoutes({ routes: [outer, ...inner] }: Chain): SystemRoute[] {
  return inner.filter(({ addressCheck }, at) => addressCheck && (at > 0 || addressCheck.source !== outer.tellsClient));
}

/** The chain's routes, each as it treats the one in front of it. */
export function asCalled(chain: Chain): Chain["routes"] {
  const { routes } = chain;
  const [outer, ...inner] = routes;
  const blind = blindRoutes(chain);
  const called = inner.map((route, index) => {
    if (blind.includes(route)) return { ...route, protection: route.addressCheck?.otherProtection };
    return route.calledBy ? { ...route, ...route.calledBy(routes[index] ?? outer) } : route;
  });
  return [outer, ...called];
}

export function joinChain(chain: Chain): WayIn {
  const { unroutedAt } = chain;
  const [outer] = chain.routes;
  const routes = asCalled(chain);
  const path = pathOf(chain);
  const somePaths = path !== "/" || routes.some((route) => route.somePaths);
  const objects = routes.flatMap(({ object }) => object ?? []);
  if (routes.length === 1 && !unroutedAt) return { ...outer, routes, chain, objects, somePaths };
  const { target, endpoint, ports, sensitive, targetUnknown, container, image, unreachable, dialledFrom } =
    routes.at(-1) ?? outer;
  return {
    ...outer,
    entry: entryAt(outer, path),
    hops: [...routes.flatMap(({ hops }) => hops), ...(unroutedAt ? [unroutedAt] : [])],
    target,
    ...(unroutedAt ? { endpoint: undefined, ports: [] } : { endpoint, ports }),
    sensitive,
    targetUnknown,
    container,
    image,
    unreachable,
    dialledFrom,
    somePaths,
    protectionUnknown: targetUnknown !== undefined || routes.some(({ protectionUnknown }) => protectionUnknown),
    protection: [...new Set(routes.flatMap(({ protection }) => protection || []))].join(", ") || undefined,
    live: routes.some(({ live }) => live === false) ? false : outer.live,
    routes,
    chain,
    objects,
    unroutedAt,
  };
}

/** Gives equal chains one object, so that they can be compared and kept in sets. */
export class ChainPool {
  readonly #ids = new Map<SystemRoute, number>();
  readonly #chains = new Map<string, Chain>();

  intern(chain: Chain): Chain {
    const ids = chain.routes.map((route) => cached(this.#ids, route, () => this.#ids.size));
    return cached(this.#chains, `${ids.join()} ${chain.unroutedAt}`, () => chain);
  }
}

export const leadsNowhere = (chain: Chain): boolean =>
  chain.unroutedAt !== undefined || asCalled(chain).some(({ refuses }) => refuses);

/** A route into a router becomes one row for each backend that its requests can reach from there. */
export function followChains(network: Network): WayIn[] {
  const { routes } = network;
  const position = new Map(routes.map((route, index) => [route, index]));
  const place = (chain: Chain): number => position.get(chain.routes[1] ?? chain.routes[0]) ?? 0;
  return routes.flatMap((route) => {
    if (route.refuses) return [];
    const next = network.nextOf(route);
    if (next === undefined) return joinChain({ routes: [route] });
    const pool = new ChainPool();
    const chains = requestsFor(network.scopesThrough(route, scopeOf(route)))
      .filter((request) => takes(route, request))
      .flatMap((request) => network.follow(route, request).map((chain) => pool.intern(chain)));
    const served = [...new Set(chains)].filter((chain) => !leadsNowhere(chain));
    const redirects = chains.flatMap((chain) => chain.routes.at(-1)?.redirect ?? []);
    const redirect = redirects.find(({ httpsHost }) => httpsHost) ?? redirects[0];
    if (served.length === 0) return { ...joinChain({ routes: [route], unroutedAt: next }), redirect };
    return served.toSorted((a, b) => place(a) - place(b)).map(joinChain);
  });
}

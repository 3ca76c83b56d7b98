import type { PlannedRow } from "../changes/plan/exposure-diff.js";
import { occupantOf } from "../changes/plan/target-text.js";
import { protectionText } from "../systems/exposure-source.js";
import type { Receiver } from "../systems/route-source.js";
import { type Chain, incoming, Network } from "./network.js";
import { EVERYTHING, requestsFor, type Route, scopeOf, takes } from "./router.js";

/** A way in, from its entry to its last target. */
export interface SystemExposure extends Route {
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
export function entryAt(route: Route, path: string): string {
  const { entry } = route;
  const own = scopeOf(route).path.replace(/\/$/, "");
  const base = entry.replace(/\/$/, "");
  const rest = path.startsWith(own) ? path.slice(own.length) : "";
  return /^https?:\S+$/.test(entry) && base.endsWith(own) && rest !== "" && rest !== "/" ? base + rest : entry;
}

export function joinChain(chain: Chain): SystemExposure {
  const { routes, unroutedAt } = chain;
  const [outer] = routes;
  const objects = routes.flatMap(({ object }) => object ?? []);
  if (routes.length === 1 && !unroutedAt) return { ...outer, objects };
  const { target, endpoint, ports, sensitive, targetUnknown } = routes.at(-1) ?? outer;
  return {
    ...outer,
    entry: entryAt(outer, pathOf(chain)),
    hops: [...routes.flatMap(({ hops }) => hops), ...(unroutedAt ? [unroutedAt] : [])],
    target,
    ...(unroutedAt ? { endpoint: undefined, ports: [] } : { endpoint, ports }),
    sensitive,
    targetUnknown,
    protectionUnknown: routes.some(({ protectionUnknown }) => protectionUnknown),
    protection: [...new Set(routes.flatMap(({ protection }) => protection || []))].join(", ") || undefined,
    live: routes.some(({ live }) => live === false) ? false : outer.live,
    objects,
    unroutedAt,
  };
}

const EVERY_PORT = { low: 0, high: 65_535 };

export function plannedRow(exposure: SystemExposure): PlannedRow {
  const { system, audience, entry, hops, target, endpoint, sensitive, objects } = exposure;
  // Through an open proxy the caller chooses the port.
  const ports = sensitive?.startsWith("an open proxy") ? [EVERY_PORT] : exposure.ports;
  const address = endpoint && { host: endpoint.host, port: endpoint.port };
  return {
    system,
    audience,
    entry,
    hops,
    target,
    ...occupantOf(exposure),
    protection: protectionText(exposure),
    endpoint: address,
    ports,
    objects,
  };
}

/** Gives equal chains one object, so that they can be compared and kept in sets. */
export class ChainPool {
  readonly #ids = new Map<Route, number>();
  readonly #chains = new Map<string, Chain>();

  intern(chain: Chain): Chain {
    for (const route of chain.routes) if (!this.#ids.has(route)) this.#ids.set(route, this.#ids.size);
    const key = `${chain.routes.map((route) => this.#ids.get(route)).join()} ${chain.unroutedAt}`;
    const known = this.#chains.get(key) ?? chain;
    this.#chains.set(key, known);
    return known;
  }
}

export const leadsNowhere = ({ routes, unroutedAt }: Chain): boolean =>
  unroutedAt !== undefined || routes.some(({ refuses }) => refuses);

/** A route into a router becomes one row for each backend that its requests can reach from there. */
export function followChains(routes: readonly Route[], receivers: readonly Receiver[]): SystemExposure[] {
  const network = new Network(routes, receivers);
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
    if (served.length === 0) return joinChain({ routes: [route], unroutedAt: next });
    return served.toSorted((a, b) => place(a) - place(b)).map(joinChain);
  });
}

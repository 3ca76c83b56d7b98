import { appendTo } from "../formats/maps.js";
import { coversHost, patternsOver } from "./match.js";
import type { Match, RealRequest } from "./route.js";
import { pathsOverlap, type Request, type Routable, type Scope, scopeOf, takes } from "./scope.js";

/** Routes that compete for requests. Looking one up takes a time that does not grow with their number. */
export class Router<Item extends Routable> {
  readonly #byHost = new Map<string, Item[]>();
  /** By host and path together. */
  readonly #byPlace = new Map<string, Item[]>();
  readonly #position = new Map<Item, number>();
  readonly #by?: Match["by"];
  readonly #ignoreCase?: boolean;

  /** Either all have a `match` with the same router, or there is only one. */
  constructor(routes: readonly Item[]) {
    for (const route of routes) {
      const { host, path } = scopeOf(route);
      appendTo(this.#byPlace, `${host} ${path}`, route);
      appendTo(this.#byHost, host, route);
      this.#position.set(route, this.#position.size);
    }
    this.#by = routes[0]?.match?.by;
    this.#ignoreCase = routes[0]?.match?.ignoreCase;
  }

  #spelt(path: string): string {
    return this.#ignoreCase ? path.toLowerCase() : path;
  }

  hasHost(host: string): boolean {
    return this.#byHost.has(host);
  }

  /** The routes that may take some of these requests, as they were listed. */
  overlapping({ host, path }: Scope): Item[] {
    const below = host.startsWith("*") ? [...this.#byHost.keys()].filter((own) => coversHost(host, own)) : [];
    const routes = [...new Set([...patternsOver(host), ...below])].flatMap((own) => this.#byHost.get(own) ?? []);
    return this.#inOrder(routes.filter((route) => pathsOverlap(scopeOf(route).path, this.#spelt(path))));
  }

  /** The route that gets the request; several when they fit equally well. */
  pick(request: Request): Item[] {
    const hosts = patternsOver(request.host).filter((host) => this.#byHost.has(host));
    if (this.#by === "order") {
      const all = this.#inOrder(hosts.flatMap((host) => this.#fitting(host, request)));
      const group = all[0]?.match?.group;
      return group === undefined ? all.slice(0, 1) : all.filter(({ match }) => match?.group === group);
    }
    const fit = ({ match }: Item): number => (match?.path.length ?? 0) + (match?.when ? 1e6 : 0);
    for (const host of this.#by === "host" ? hosts.slice(0, 1) : hosts) {
      const fitting = this.#fitting(host, request);
      const best = Math.max(...fitting.map(fit));
      if (fitting.length > 0) return fitting.filter((route) => fit(route) === best);
    }
    return [];
  }

  /** The same for a real request. A route may get it although its `match.test` cannot tell. */
  pickReal(real: RealRequest): Item[] {
    return this.pick({ host: real.host, path: real.path, real });
  }

  #fitting(host: string, request: Request): Item[] {
    const routes: Item[] = [];
    const path = this.#spelt(request.path);
    for (let end = 1; end <= path.length; end++) {
      routes.push(...(this.#byPlace.get(`${host} ${path.slice(0, end)}`) ?? []));
    }
    return routes.filter((route) => takes(route, request));
  }

  #inOrder(routes: readonly Item[]): Item[] {
    return routes.toSorted((a, b) => (this.#position.get(a) ?? 0) - (this.#position.get(b) ?? 0));
  }
}

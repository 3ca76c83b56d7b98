import type { Exposure } from "../systems/exposure-source.js";
import { coversPath } from "../systems/proxy/route-table.js";
import type { Match } from "../systems/route-source.js";

export interface Route extends Exposure {
  system: string;
}

/** A set of requests: a host or a pattern of hosts, a path prefix, and further conditions. */
export interface Scope extends Pick<Match, "host" | "path" | "exact" | "when"> {
  /** The requests inside, where a route passes bytes on and the caller chooses another host and path in them. */
  inner?: Scope;
}

/** One request. A host pattern stands for a name under it that no route names. */
export type Request = Scope;

export const EVERYTHING: Scope = { host: "*", path: "/" };

export function scopeOf({ match, host, path = "/" }: Route): Scope {
  return match ?? { host: host?.includes("*") ? host : "*", path };
}

/** The patterns that cover a host, the most exact first. */
function patternsOver(host: string): string[] {
  const patterns = [host];
  for (let dot = host.indexOf(".", 1); dot !== -1; dot = host.indexOf(".", dot + 1)) {
    if (dot > 1 || host[0] !== "*") patterns.push(`*${host.slice(dot)}`);
  }
  return host === "*" ? patterns : [...patterns, "*"];
}

export function coversHost(pattern: string, host: string): boolean {
  return pattern === host || (pattern.startsWith("*") && host.endsWith(pattern.slice(1)));
}

const pathsOverlap = (a: string, b: string): boolean => a.startsWith(b) || b.startsWith(a);

export function overlaps(a: Scope, b: Scope): boolean {
  return (coversHost(a.host, b.host) || coversHost(b.host, a.host)) && pathsOverlap(a.path, b.path);
}

/** What lies in both; where they have nothing in common, `outer`'s part stands. */
export function narrow(outer: Scope, inner: Scope): Scope {
  return {
    host: coversHost(outer.host, inner.host) ? inner.host : outer.host,
    path: inner.path.startsWith(outer.path) ? inner.path : outer.path,
    exact: inner.exact,
    when: (outer.when ?? inner.when) && { ...inner.when, ...outer.when },
    inner: inner.inner,
  };
}

export function takes(route: Route, request: Request): boolean {
  const { host, path, exact, when } = scopeOf(route);
  const { textPrefix, ignoreCase, hostTests } = route.match ?? {};
  const asked = ignoreCase ? request.path.toLowerCase() : request.path;
  const meets = ([key, value]: [string, string]): boolean =>
    (request.host.includes("*") ? undefined : hostTests?.[key]?.(request.host)) ?? request.when?.[key] === value;
  return (
    (exact ? asked === path : textPrefix ? asked.startsWith(path) : coversPath(path, asked)) &&
    coversHost(host, request.host) &&
    (!when || Object.entries(when).every(meets))
  );
}

export function addTo<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

/** Routes that compete for requests. Looking one up takes a time that does not grow with their number. */
export class Router {
  readonly #byHost = new Map<string, Route[]>();
  /** By host and path together. */
  readonly #byPlace = new Map<string, Route[]>();
  readonly #position = new Map<Route, number>();
  #by: Match["by"] = "closest";
  #ignoreCase = false;

  add(route: Route, { host, path, by, ignoreCase = false }: Match): void {
    addTo(this.#byPlace, `${host} ${path}`, route);
    addTo(this.#byHost, host, route);
    this.#position.set(route, this.#position.size);
    this.#by = by;
    this.#ignoreCase = ignoreCase;
  }

  #spelt(path: string): string {
    return this.#ignoreCase ? path.toLowerCase() : path;
  }

  hasHost(host: string): boolean {
    return this.#byHost.has(host);
  }

  /** The routes that may take some of these requests, as they were listed. */
  overlapping({ host, path }: Scope): Route[] {
    const below = host.startsWith("*") ? [...this.#byHost.keys()].filter((own) => coversHost(host, own)) : [];
    const routes = [...new Set([...patternsOver(host), ...below])].flatMap((own) => this.#byHost.get(own) ?? []);
    return this.#inOrder(routes.filter((route) => pathsOverlap(scopeOf(route).path, this.#spelt(path))));
  }

  /** The route that gets the request; several when they fit equally well. */
  pick(request: Request): Route[] {
    const hosts = patternsOver(request.host).filter((host) => this.#byHost.has(host));
    if (this.#by === "order") {
      const all = this.#inOrder(hosts.flatMap((host) => this.#fitting(host, request)));
      const group = all[0]?.match?.group;
      return group === undefined ? all.slice(0, 1) : all.filter(({ match }) => match?.group === group);
    }
    const fit = ({ match }: Route): number => (match?.path.length ?? 0) + (match?.when ? 1e6 : 0);
    for (const host of this.#by === "host" ? hosts.slice(0, 1) : hosts) {
      const fitting = this.#fitting(host, request);
      const best = Math.max(...fitting.map(fit));
      if (fitting.length > 0) return fitting.filter((route) => fit(route) === best);
    }
    return [];
  }

  #fitting(host: string, request: Request): Route[] {
    const routes: Route[] = [];
    const path = this.#spelt(request.path);
    for (let end = 1; end <= path.length; end++) {
      routes.push(...(this.#byPlace.get(`${host} ${path.slice(0, end)}`) ?? []));
    }
    return routes.filter((route) => takes(route, request));
  }

  #inOrder(routes: readonly Route[]): Route[] {
    return routes.toSorted((a, b) => (this.#position.get(a) ?? 0) - (this.#position.get(b) ?? 0));
  }
}

/** No route names a path with this in it. */
const ANY = "\0";

/**
 * One request for each way in which these scopes can combine: the prefix itself, a path below it and one that only
 * starts like it, for each host. Two sets of routes that treat all of them alike treat every request alike.
 * `condition` is combined with each of the others, since a request may meet two.
 */
export function requestsFor(scopes: readonly Scope[], condition?: Scope["when"]): Request[] {
  const byHost = new Map<string, Scope[]>();
  for (const scope of scopes) addTo(byHost, scope.host, scope);
  return [...byHost.keys()].flatMap((host) => {
    const covering = patternsOver(host).flatMap((pattern) => byHost.get(pattern) ?? []);
    const conditional = covering.filter(({ when }) => when);
    const prefixes = [...new Set(covering.map(({ path }) => path))];
    const paths = [
      ...prefixes.flatMap((path) => (path.endsWith("/") ? [path + ANY] : [path, `${path}/${ANY}`, path + ANY])),
      ...covering.flatMap(({ path, exact }) => (exact && path.endsWith("/") ? path : [])),
    ];
    const inners = covering.flatMap(({ inner }) => inner ?? []);
    const outers = paths.flatMap((path): Request[] => {
      const met = conditional.filter((scope) => path.startsWith(scope.path)).map(({ when }) => when);
      const both = condition ? met.map((when) => ({ ...when, ...condition })) : [];
      return [undefined, ...new Map([...met, ...both].map((when) => [JSON.stringify(when), when])).values()].map(
        (when) => ({ host, path, when }),
      );
    });
    if (inners.length === 0) return outers;
    return requestsFor([EVERYTHING, ...inners]).flatMap((inner) => outers.map((outer) => ({ ...outer, inner })));
  });
}

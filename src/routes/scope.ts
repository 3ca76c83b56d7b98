// Sets of requests, called scopes, and what a route does to them. There are endlessly many requests, but routes tell
// only a few kinds apart. `requestsFor` gives one sample of each kind, so that comparing two configurations on the
// samples compares them on every request.

import { canonicalJson } from "../formats/data.js";
import { appendTo, distinct } from "../formats/maps.js";
import { coversHost, hostNameOf, patternsOver, takesPath } from "./match.js";
import type { Match, Route, RealRequest } from "./route.js";

/** A set of requests: a host or a pattern of hosts, a path prefix, and further conditions. */
export interface Scope extends Pick<Match, "host" | "path" | "exact" | "when"> {
  /** The requests inside, where a route passes bytes on and the caller chooses another host and path in them. */
  inner?: Scope;
}

/** One request. In a sample, a host pattern stands for a name under it that no route names. */
export interface Request extends Scope {
  /** Set when it is no sample, so that a route's conditions can be tried on it. */
  real?: RealRequest;
}

/** As much of a route as is needed to tell which requests it takes. */
export type Routable = Pick<Route, "match" | "host" | "path">;

export const EVERYTHING: Scope = { host: "*", path: "/" };

export function scopeOf({ match, host, path = "/" }: Routable): Scope {
  return match ?? { host: host?.includes("*") ? host : "*", path };
}

export const pathsOverlap = (a: string, b: string): boolean => a.startsWith(b) || b.startsWith(a);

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

export function takes(route: Routable, request: Request): boolean {
  const scope = scopeOf(route);
  const meets = ([key, value]: [string, string]): boolean =>
    (request.host.includes("*") ? undefined : route.match?.hostTests?.[key]?.(request.host)) ??
    request.when?.[key] === value;
  if (!takesPath(scope, request.path) || !coversHost(scope.host, request.host)) return false;
  if (request.real && route.match?.test) return route.match.test(request.real) !== false;
  return !scope.when || Object.entries(scope.when).every(meets);
}

const fixedHost = ({ host }: Route): string | undefined => (host && !host.includes("*") ? hostNameOf(host) : undefined);
const passesBytes = ({ match, host }: Route): boolean => match !== undefined && host === undefined;
const withoutEndSlash = (path: string): string => path.replace(/\/$/, "");

/** A request, or a scope, as the route's target gets it. */
export function forwarded(route: Route, { host, path, when, inner }: Scope): Scope {
  if (passesBytes(route)) return inner ?? EVERYTHING;
  const { replacesPath } = route;
  const rest = path.slice(withoutEndSlash(scopeOf(route).path).length);
  return {
    host: fixedHost(route) ?? host,
    path: replacesPath === undefined ? path : (withoutEndSlash(replacesPath) + rest).replace(/^(?!\/)/, "/"),
    when,
    inner,
  };
}

/** The requests to the route that its target gets within this scope. */
export function incoming(route: Route, scope: Scope): Scope {
  const own = scopeOf(route);
  if (passesBytes(route)) return { ...own, inner: scope };
  const { host, path, exact, when, inner } = scope;
  const base = route.replacesPath === undefined ? undefined : withoutEndSlash(route.replacesPath);
  const rest = base !== undefined && path.startsWith(base) ? path.slice(base.length) : "";
  const below = exact ? rest : withoutEndSlash(rest);
  return narrow(own, {
    host: fixedHost(route) ? own.host : host,
    path: base === undefined ? path : withoutEndSlash(own.path) + below,
    exact,
    when,
    inner,
  });
}

/** No route names a path with this in it. */
const ANY = "\0";

/** For each scope: its prefix itself, a path below it, and one that only starts like it. */
function samplePaths(scopes: readonly Scope[]): string[] {
  const prefixes = [...new Set(scopes.map(({ path }) => path))];
  return [
    ...prefixes.flatMap((path) => (path.endsWith("/") ? [path + ANY] : [path, `${path}/${ANY}`, path + ANY])),
    ...scopes.filter(({ path, exact }) => exact && path.endsWith("/")).map(({ path }) => path),
  ];
}

/** The samples that meet a further condition. Scopes that ask for yet another one cannot tell them apart. */
function conditionalRequests(host: string, scopes: readonly Scope[], condition: Scope["when"]): Request[] {
  const asking = new Map<string, Scope[]>();
  for (const scope of scopes) if (scope.when) appendTo(asking, canonicalJson(scope.when), scope);
  const demands = scopes.map((scope) => ({ scope, pairs: Object.entries(scope.when ?? {}) }));
  return [...asking.values()].flatMap((own) => {
    const alone = own[0]?.when;
    return distinct([alone, { ...alone, ...condition }]).flatMap((when) => {
      const met = demands.filter(({ pairs }) => pairs.every(([key, value]) => when?.[key] === value));
      return samplePaths(met.map(({ scope }) => scope))
        .filter((path) => own.some((scope) => path.startsWith(scope.path)))
        .map((path) => ({ host, path, when }));
    });
  });
}

/**
 * One request for each way in which these scopes can combine, for each host. Two sets of routes that treat all of them
 * alike treat every request alike. `condition` is combined with each of the others, since a request may meet two.
 */
export function requestsFor(scopes: readonly Scope[], condition?: Scope["when"]): Request[] {
  const byHost = new Map<string, Scope[]>();
  for (const scope of scopes) appendTo(byHost, scope.host, scope);
  return [...byHost.keys()].flatMap((host) => {
    const covering = patternsOver(host).flatMap((pattern) => byHost.get(pattern) ?? []);
    const inners = covering.flatMap(({ inner }) => inner ?? []);
    const outers = [
      ...samplePaths(covering).map((path): Request => ({ host, path })),
      ...conditionalRequests(host, covering, condition),
    ];
    if (inners.length === 0) return outers;
    return requestsFor([EVERYTHING, ...inners]).flatMap((inner) => outers.map((outer) => ({ ...outer, inner })));
  });
}

import { type Endpoint, isLoopback, reachable } from "../formats/address.js";
import { hostNameOf } from "../systems/proxy/route-table.js";
import type { Receiver } from "../systems/route-source.js";
import { EVERYTHING, narrow, type Request, type Route, Router, type Scope, scopeOf } from "./router.js";

/** The routes that a request passes, outermost first. */
export interface Chain {
  routes: [Route, ...Route[]];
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

/** The routes of several systems, joined where one leads to a port at which another receives. */
export class Network {
  readonly #routers = new Map<string, Router>();
  readonly #receivers: readonly Receiver[];

  constructor(routes: readonly Route[], receivers: readonly Receiver[]) {
    this.#receivers = receivers;
    for (const route of routes) {
      if (!route.match) continue;
      const router = this.router(route.match.router);
      router.add(route, route.match);
      this.#routers.set(route.match.router, router);
    }
  }

  router(name: string): Router {
    return this.#routers.get(name) ?? new Router();
  }

  /** The router that the route leads into. */
  nextOf(route: Route): string | undefined {
    return receiverAt(this.#receivers, route.endpoint)?.router;
  }

  #onward(route: Route, passed: readonly Route[]): string | undefined {
    return passed.length + 1 < LONGEST_CHAIN && !passed.includes(route) ? this.nextOf(route) : undefined;
  }

  /** Where a request goes once this route has taken it. */
  follow(route: Route, request: Request, passed: readonly Route[] = []): Chain[] {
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
  scopesThrough(route: Route, focus: Scope, passed: readonly Route[] = []): Scope[] {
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

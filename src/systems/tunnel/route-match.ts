import type { Match, RealRequest } from "../../routes/route.js";
import { Router } from "../../routes/router.js";
import type { Route } from "./provider.js";

/** The routes of a tunnel compete with each other at each of its ports. */
export const routerName = (tunnel: string, port?: number): string => `tunnel ${tunnel} ${port ?? ""}`;

/** For a provider at which the most exact host takes a request, and then that host's longest path. */
export function matchByHost(tunnel: string, place: { host: string; port?: number; path?: string }): Match {
  const { host, port, path = "/" } = place;
  return { router: routerName(tunnel, port), by: "host", host, path: path.replace(/(?<=.)\/$/, "") };
}

/** The route that gets a request, among those of one port. */
export function routeFor(routes: readonly Route[], request: RealRequest): Route | undefined {
  return new Router(routes).pickReal(request)[0];
}

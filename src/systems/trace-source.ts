// What a system gives to `exposure_trace`: the hops of a request that lie in it, and where the request goes next.

import type { Endpoint } from "../formats/address.js";
import type { Route } from "../routes/route.js";
import { forwarded } from "../routes/scope.js";

/** One step of a request's way. The trace adds the name of the system. */
export interface Hop extends Pick<Route, "program" | "container" | "image"> {
  hop:
    | "firewall"
    | "rule"
    | "dns"
    | "connector"
    | "proxy"
    | "gateway"
    | "route"
    | "device"
    | "service"
    | "backend"
    | "request";
  status: "ok" | "broken" | "unknown";
  detail: string;
  /** Every broken hop has one. */
  fix?: string;
}

export const okHop = (hop: Hop["hop"], detail: string): Hop => ({ hop, status: "ok", detail });
export const unknownHop = (hop: Hop["hop"], detail: string): Hop => ({ hop, status: "unknown", detail });
export const brokenHop = (hop: Hop["hop"], detail: string, fix: string): Hop => ({
  hop,
  status: "broken",
  detail,
  fix,
});

/** The part of a request's way that lies in one system. */
export interface Leg {
  hops: Hop[];
  /** Where it hands the request on over TCP from this machine, once for each target. One that works is enough. */
  next?: Arrival[];
  /** What lies before its first hop, and so outside the trace. It is added to the summary. */
  note?: string;
  logs?: string[];
  /** It ends in a redirect to the same path at this host, over HTTPS. */
  httpsHost?: string;
  /** Only a catch-all took the URL, so a system that names it comes first. */
  fallback?: boolean;
}

/** A request as it reaches a port, and how its sender opens the connection. */
export interface Arrival extends Pick<Route, "handshake" | "connector" | "dialledFrom"> {
  endpoint: Endpoint;
  host: string;
  path: string;
  /** Whether it comes over TLS, where that is known without a `handshake`. */
  tls?: boolean;
  /** It comes from a visitor, whose address is not known. */
  fromOutside?: boolean;
}

/** What the routes that have taken a request send to their targets. */
export function sentOn(routes: readonly Route[], request: { host: string; path: string }): Arrival[] {
  return routes.flatMap((route) => {
    const { endpoint, handshake, connector } = route;
    const host = route.host === undefined || route.host.includes("*") ? request.host : route.host;
    const { path } = forwarded(route, { ...request, inner: request });
    const named = handshake?.serverName === "*" ? { ...handshake, serverName: host } : handshake;
    // A backend that expects the PROXY protocol cannot be greeted without it.
    return endpoint ? { endpoint, host, path, connector, handshake: route.proxyProtocol ? undefined : named } : [];
  });
}

export const usesTls = ({ protocol }: URL): boolean => protocol === "https:" || protocol === "wss:";

/** The port that a client would connect to. */
export function portOf(url: URL): number {
  return Number(url.port) || (usesTls(url) ? 443 : 80);
}

// What a system gives to `exposure_trace`: the hops of a request that lie in it, and where the request goes next.

import type { Endpoint } from "../formats/address.js";
import type { Route } from "../routes/route.js";

/** One step of a request's way. The trace adds the name of the system. */
export interface Hop extends Pick<Route, "program" | "container" | "image"> {
  hop: "rule" | "dns" | "connector" | "proxy" | "gateway" | "route" | "device" | "service" | "backend";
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

/** How a connector opens its connection to a backend. */
export interface Handshake {
  /** False for plain HTTP. */
  tls: boolean;
  /** What to do when the backend speaks the other one. */
  fix: string;
  /** The name that it asks for, and that the certificate must have. By default the backend's host. */
  serverName?: string;
  /** Left out when it accepts any certificate. `ownIssuer` matches a CA that is built into the connector. */
  verify?: { caFile?: string; ownIssuer?: RegExp; fix: string };
}

export interface Backend extends Endpoint {
  /** In place of the leg's own. */
  handshake?: Handshake;
}

/** The part of a request's way that lies in one system. */
export interface Leg {
  hops: Hop[];
  /** Where it hands the request on, if this machine connects there over TCP. One of the endpoints is enough. */
  next?: {
    endpoints: Backend[];
    host: string;
    path: string;
    tls?: boolean;
    /** Left out when bytes are passed on as they come. */
    handshake?: Handshake;
  };
  /** What lies before its first hop, and so outside the trace. It is added to the summary. */
  note?: string;
  logs?: string[];
  /** Only a catch-all took the URL, so a system that names it comes first. */
  fallback?: boolean;
}

/** A request as it reaches a port of this machine. */
export interface Arrival extends Omit<NonNullable<Leg["next"]>, "endpoints"> {
  endpoint: Endpoint;
}

/** The port that a client would connect to. */
export function portOf(url: URL): number {
  return Number(url.port) || (/^(https|wss):$/.test(url.protocol) ? 443 : 80);
}

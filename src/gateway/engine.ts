import type { Instance } from "../instance/instance.js";
import type { Authority } from "../systems/proxy/authority-files.js";
import type { HostRoute } from "../systems/proxy/route-table.js";
import type { GatewaySettings } from "../systems/proxy/settings.js";

/** A request that has ended, not yet masked. */
export interface Visit {
  /** Milliseconds since the epoch. */
  startedAt: number;
  latencyMs: number;
  method: string;
  host: string;
  publicHost?: string;
  client?: string;
  guest?: string;
  url: string;
  /** Names and values in turn. */
  rawHeaders: readonly string[];
  status: number;
  bytesUp: number;
  bytesDown: number;
  /** The host of the service that took it. */
  service?: string;
  error?: string;
  /** Set when it was captured. */
  id?: string;
}

export interface EngineOptions {
  settings: GatewaySettings;
  authority: Authority;
  instance: Instance;
  routes: HostRoute[];
  record: (visit: Visit) => void;
}

/** The requests that routes with `capture` keep. Both throw `not_found` for an id that is not kept. */
export interface Captures {
  find(id: string): Captured;
  /** Sends it again, and returns the new request once that has ended. */
  replay(id: string): Promise<Visit>;
}

export interface CapturedBody {
  /** The start of the body, as it was sent. */
  bytes: Buffer;
  whole: boolean;
}

/** A captured request and its reply, not yet masked. */
export interface Captured {
  visit: Visit;
  route: HostRoute;
  body: CapturedBody;
  /** Names and values in turn. */
  replyHeaders: readonly string[];
  replyBody: CapturedBody;
  whyNotReplayable: string | undefined;
}

/** The proxy that carries the traffic. When `start` returns it, it is listening and has its routes. */
export interface Engine {
  httpPort: number;
  httpsPort: number;
  /** Serves these routes from now on, or throws and keeps the old ones. */
  update(instance: Instance, routes: HostRoute[]): Promise<void>;
  /** Only the builtin engine captures requests. */
  captures?: Captures;
  /** What is wrong with it now. */
  warnings(): Promise<string[]>;
  close(): Promise<void>;
}

/** Gains one mark each time a request passes the gateway. */
export const HOPS_HEADER = "x-netwright-hops";
export const HOP_MARK = "+";
/** A backend may call another service and pass its headers on, so a second pass is not yet a loop. */
export const MOST_HOPS = 5;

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
  url: string;
  /** Names and values in turn. */
  rawHeaders: readonly string[];
  status: number;
  bytesUp: number;
  bytesDown: number;
  /** The host of the service that took it. */
  service?: string;
  error?: string;
}

export interface EngineOptions {
  settings: GatewaySettings;
  authority: Authority;
  instance: Instance;
  routes: HostRoute[];
  record: (visit: Visit) => void;
}

/** What carries the traffic. It listens, with its first routes, by the time that it is returned. */
export interface Engine {
  httpPort: number;
  httpsPort: number;
  /** Serves these from now on, or throws and goes on as before. */
  update(instance: Instance, routes: HostRoute[]): Promise<void>;
  /** What is wrong with it now. */
  warnings(): Promise<string[]>;
  close(): Promise<void>;
}

/** Gains one mark each time a request passes the gateway. */
export const HOPS_HEADER = "x-netwright-hops";
export const HOP_MARK = "+";
/** A backend may call another service and pass its headers on, so a second pass is not yet a loop. */
export const MOST_HOPS = 5;

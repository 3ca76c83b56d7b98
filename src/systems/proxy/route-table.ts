import { posix } from "node:path";
import { unescape } from "node:querystring";
import type { Route, Service } from "./service.js";

/** A route, with what its service sets for all its paths filled in. */
export interface HostRoute extends Route {
  /** The service's host, which may be a wildcard. */
  host: string;
}

export const DEFAULT_TIMEOUT = "60s";

export function routesOf(services: readonly Service[]): HostRoute[] {
  return services.flatMap(({ paths, ...shared }) => paths.map((entry) => ({ ...shared, ...entry })));
}

/** A Host header as a service's host: lower case, with no port and no final dot. */
export function hostNameOf(header: string): string {
  const colon = header.lastIndexOf(":");
  const name = (colon === -1 || header.endsWith("]") ? header : header.slice(0, colon)).toLowerCase();
  return name.endsWith(".") ? name.slice(0, -1) : name;
}

const NOT_CANONICAL = /[%\\]|\/[/.]/;

/** The path as a backend may come to read it, so that no other spelling gets round a route's limit or signature. */
export function canonicalPath(path: string): string {
  return NOT_CANONICAL.test(path) ? posix.normalize(unescape(path).replaceAll("\\", "/")) : path;
}

/** Whether a prefix covers a path up to a segment boundary. */
export function coversPath(prefix: string, path: string): boolean {
  return prefix === "/" || (path.startsWith(prefix) && (path.length === prefix.length || path[prefix.length] === "/"));
}

/** Finds the route of a request in time that does not grow with the number of services. */
export class RouteTable<Entry extends { host: string; path: string }> {
  readonly #byHost = new Map<string, { prefix: string; entry: Entry }[]>();

  constructor(entries: Iterable<Entry>) {
    for (const entry of entries) {
      const siblings = this.#byHost.get(entry.host) ?? [];
      siblings.push({ prefix: canonicalPath(entry.path), entry });
      this.#byHost.set(entry.host, siblings);
    }
    for (const siblings of this.#byHost.values()) siblings.sort((a, b) => b.prefix.length - a.prefix.length);
  }

  /** The host of the service that answers for a name: the name itself, or else the nearest wildcard above it. */
  serviceOf(name: string): string | undefined {
    if (this.#byHost.has(name)) return name;
    for (let dot = name.indexOf(".", 1); dot !== -1; dot = name.indexOf(".", dot + 1)) {
      const wildcard = `*${name.slice(dot)}`;
      if (this.#byHost.has(wildcard)) return wildcard;
    }
    return undefined;
  }

  /** That service's route with the longest prefix of the path, which has no query. */
  match(name: string, path: string): Entry | undefined {
    const canonical = canonicalPath(path);
    return this.#byHost.get(this.serviceOf(name) ?? "")?.find(({ prefix }) => coversPath(prefix, canonical))?.entry;
  }
}

/** The route that the gateway gives a request with this Host header and path. */
export function matchRoute(services: readonly Service[], host: string, path: string): HostRoute | undefined {
  return new RouteTable(routesOf(services)).match(hostNameOf(host), path.replace(/\?.*/s, ""));
}

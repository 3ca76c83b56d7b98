import { posix } from "node:path";
import { unescape } from "node:querystring";
import { coversPath } from "../../routes/match.js";
import type { Route, Service } from "./service.js";

/** A route, with what its service sets for all its paths filled in. */
export interface HostRoute extends Route {
  /** The service's host, which may be a wildcard. */
  host: string;
  /** Its lease has ended, though it is still in the file. It keeps its place, so that no other route gets its requests. */
  leaseEnded?: boolean;
}

export const DEFAULT_TIMEOUT = "60s";

export function routesOf(services: readonly Service[]): HostRoute[] {
  return services.flatMap(({ paths, ...shared }) => paths.map((entry) => ({ ...shared, ...entry })));
}

const NOT_CANONICAL = /[%\\]|\/[/.]/;

/** The path as a backend may come to read it, so that no other spelling gets round a route's limit or signature. */
export function canonicalPath(path: string): string {
  return NOT_CANONICAL.test(path) ? posix.normalize(unescape(path).replaceAll("\\", "/")) : path;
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

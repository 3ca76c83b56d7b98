import type { Exposure } from "../systems/exposure-source.js";
import { canReach, type GatewayPorts, isGateway } from "../systems/proxy/published.js";
import { coversPath, RouteTable } from "../systems/proxy/route-table.js";

export interface SystemExposure extends Exposure {
  system: string;
  /** It leads into the gateway, which has no service for it. */
  unrouted?: boolean;
}

/** A URL that names the inner route's path, where that is the narrower of the two. */
function entryThrough({ entry, path = "/" }: SystemExposure, inner = "/"): string {
  const outer = path === "/" ? "" : path;
  const plain = /^https?:\S+$/.test(entry) && entry.endsWith(outer);
  return plain && inner !== path && coversPath(path, inner)
    ? entry.replace(/\/$/, "") + inner.slice(outer.length)
    : entry;
}

function through(outer: SystemExposure, inner: SystemExposure): SystemExposure {
  const protections = [outer.protection, inner.protection].filter(Boolean);
  return {
    ...outer,
    entry: entryThrough(outer, inner.path),
    hops: [...outer.hops, ...inner.hops],
    target: inner.target,
    endpoint: inner.endpoint,
    protection: protections.join(", ") || undefined,
    live: inner.live === false ? false : outer.live,
  };
}

/** A way into the gateway becomes one way for each backend that its requests can reach from there. */
export function followChains(exposures: readonly SystemExposure[], ports: GatewayPorts): SystemExposure[] {
  const routes = exposures.flatMap((exposure) =>
    exposure.system === "proxy" ? [{ exposure, host: exposure.host ?? "", path: exposure.path ?? "/" }] : [],
  );
  const table = new RouteTable(routes);
  return exposures.flatMap((outer) => {
    if (outer.system === "proxy" || !isGateway(outer.endpoint, ports)) return [outer];
    const reached = routes.filter((route) => canReach(outer, route, table));
    if (reached.length > 0) return reached.map(({ exposure }) => through(outer, exposure));
    return [{ ...outer, hops: [...outer.hops, "gateway"], endpoint: undefined, ports: [], unrouted: true }];
  });
}

import type { Way } from "../systems/exposure-source.js";
import { canReach, type GatewayPorts, isGateway } from "../systems/proxy/published.js";
import { coversPath, RouteTable } from "../systems/proxy/route-table.js";

export interface SystemWay extends Way {
  system: string;
  /** It leads into the gateway, which has no service for it. */
  unrouted?: boolean;
}

/** A URL that names the inner route's path, where that is the narrower of the two. */
function entryThrough({ entry, path = "/" }: SystemWay, inner = "/"): string {
  const outer = path === "/" ? "" : path;
  const plain = /^https?:\S+$/.test(entry) && entry.endsWith(outer);
  return plain && inner !== path && coversPath(path, inner)
    ? entry.replace(/\/$/, "") + inner.slice(outer.length)
    : entry;
}

function through(outer: SystemWay, inner: SystemWay): SystemWay {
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
export function followChains(ways: readonly SystemWay[], ports: GatewayPorts): SystemWay[] {
  const routes = ways.flatMap((way) =>
    way.system === "proxy" ? [{ way, host: way.host ?? "", path: way.path ?? "/" }] : [],
  );
  const table = new RouteTable(routes);
  return ways.flatMap((outer) => {
    if (outer.system === "proxy" || !isGateway(outer.endpoint, ports)) return [outer];
    const reached = routes.filter((route) => canReach(outer, route, table));
    if (reached.length > 0) return reached.map(({ way }) => through(outer, way));
    return [{ ...outer, hops: [...outer.hops, "gateway"], endpoint: undefined, ports: [], unrouted: true }];
  });
}

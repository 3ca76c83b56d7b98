import { matchesPattern } from "../changes/guard.js";
import { type Endpoint, isLoopback } from "../formats/address.js";
import type { Way } from "../systems/exposure-source.js";
import { coversPath, hostNameOf, RouteTable } from "../systems/proxy/route-table.js";

export interface SystemWay extends Way {
  system: string;
  /** It leads into the gateway, which has no service for it. */
  unrouted?: boolean;
}

export interface GatewayPorts {
  httpPort: number;
  httpsPort: number;
}

export function isGateway(endpoint: Endpoint | undefined, { httpPort, httpsPort }: GatewayPorts): boolean {
  return endpoint !== undefined && isLoopback(endpoint.host) && [httpPort, httpsPort].includes(endpoint.port);
}

function through(outer: SystemWay, inner: SystemWay): SystemWay {
  const protections = [outer.protection, inner.protection].filter(Boolean);
  return {
    ...outer,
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
    const [host, path] = [hostNameOf(outer.host ?? "*"), outer.path ?? "/"];
    const service = table.serviceOf(host);
    const reached = routes.filter((route) => {
      if (route.host !== service && !matchesPattern(host, route.host)) return false;
      return coversPath(path, route.path) || table.match(route.host, path)?.path === route.path;
    });
    if (reached.length > 0) return reached.map(({ way }) => through(outer, way));
    return [{ ...outer, hops: [...outer.hops, "gateway"], endpoint: undefined, ports: [], unrouted: true }];
  });
}

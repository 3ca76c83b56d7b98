import type { Context, Forward } from "../../changes/context.js";
import { guardOf, matchesPattern } from "../../changes/guard/guard.js";
import type { Assessment } from "../../changes/kind.js";
import { type Endpoint, isLoopback } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { gatewayStatus } from "./gateway-control.js";
import { coversPath, hostNameOf, routesOf, RouteTable } from "./route-table.js";
import { readServices } from "./services-file.js";

export interface GatewayPorts {
  httpPort: number;
  httpsPort: number;
}

interface Place {
  host: string;
  path: string;
}

export function isGateway(endpoint: Endpoint | undefined, { httpPort, httpsPort }: GatewayPorts): boolean {
  return endpoint !== undefined && isLoopback(endpoint.host) && [httpPort, httpsPort].includes(endpoint.port);
}

/** Whether a request that another system forwards into the gateway can end at this route of the table. */
export function canReach(forward: Pick<Forward, "host" | "path">, route: Place, table: RouteTable<Place>): boolean {
  const [host, path] = [hostNameOf(forward.host ?? "*"), forward.path ?? "/"];
  if (route.host !== table.serviceOf(host) && !matchesPattern(host, route.host)) return false;
  return coversPath(path, route.path) || table.match(route.host, path)?.path === route.path;
}

async function entriesLeadingTo(instance: Instance, route: Place, forwards: readonly Forward[]): Promise<string[]> {
  if (forwards.length === 0) return [];
  const ports = await gatewayStatus(instance);
  const intoGateway = forwards.filter(({ endpoint }) => isGateway(endpoint, ports));
  if (intoGateway.length === 0) return [];
  const table = new RouteTable<Place>([route, ...routesOf(await readServices(instance))]);
  return intoGateway.filter((forward) => canReach(forward, route, table)).map(({ entry }) => entry);
}

/** A local route is public when a tunnel or frp leads to it, and then so is a new target of it. */
export async function assessPublication(context: Context, route: Place, targets: string): Promise<Assessment> {
  const { forwards, unknown } = await context.registry.forwards(context);
  const entries = await entriesLeadingTo(context.instance, route, forwards);
  if (entries.length > 0) return { risks: [`It publishes ${targets}: ${entries.join(", ")} leads to this route.`] };
  if (unknown.length === 0) return {};
  const doubt = [`Whether ${unknown.join(" or ")} leads to this route from outside could not be checked.`];
  return guardOf(context.instance).approval === "human" ? { risks: doubt } : { warnings: doubt };
}

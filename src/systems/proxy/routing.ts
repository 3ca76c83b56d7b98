import { joinHostPort } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import type { Exposure } from "../exposure-source.js";
import { type Receiver, type RouteSource, stepsOf } from "../route-source.js";
import { gatewayStatus } from "./gateway-control.js";
import { routeKind, routeName } from "./route-kind.js";
import { canonicalPath, type HostRoute, routesOf } from "./route-table.js";
import { service, targetsOf } from "./service.js";
import { readServices } from "./services-file.js";

const ROUTER = "gateway";

/** One row for each target. */
export function exposuresOf(route: HostRoute, httpPort: number): Exposure[] {
  const { host, path, auth, signature, hostHeader, stripPrefix, rateLimit } = route;
  return targetsOf(route).map((endpoint): Exposure => ({
    audience: "local",
    entry: `http://${host}:${httpPort}${path}`,
    hops: [`gateway ${routeName(route)}`],
    target: joinHostPort(endpoint.host, endpoint.port),
    endpoint,
    host: hostHeader ?? host,
    path,
    protection: [auth && "password", signature && "HMAC signature"].filter(Boolean).join(", ") || undefined,
    object: { kind: routeKind.name, ref: { host, path } },
    match: { router: ROUTER, by: "host", host, path: canonicalPath(path) },
    replacesPath: stripPrefix ? "/" : undefined,
    checks: {
      ...(auth && { password: [`${auth.user} ${auth.password}`] }),
      ...(signature && { signature: [`${signature.secret} ${signature.algorithm ?? "sha256"}`] }),
    },
    settings: {
      hostHeader,
      stripPrefix: stripPrefix && path !== "/" ? path : undefined,
      rateLimit,
      // Such a target gets requests only when the others fail.
      weight: endpoint.weight === 0 ? 0 : undefined,
    },
  }));
}

export async function receivers(instance: Instance): Promise<Receiver[]> {
  const { httpPort, httpsPort } = await gatewayStatus(instance);
  return [httpPort, httpsPort].map((port) => ({ router: ROUTER, port }));
}

const gateway: RouteSource = {
  name: "the gateway",
  isChangedBy: ({ kind }) => kind.name === routeKind.name,
  async read({ instance }, steps) {
    const [services, { httpPort }] = await Promise.all([readServices(instance), gatewayStatus(instance)]);
    const rows = new Map(routesOf(services).map((route) => [routeName(route), exposuresOf(route, httpPort)]));
    const before = [...rows.values()].flat();
    for (const { ref, after } of stepsOf(steps, routeKind)) {
      // An undo brings back what the service set for all its paths.
      const own = services.find(({ host }) => host === ref.host) ?? after?.origin?.service;
      const planned = after ? routesOf([service.parse({ ...own, host: ref.host, paths: [after.entry] })]) : [];
      rows.set(
        routeName(ref),
        planned.flatMap((route) => exposuresOf(route, httpPort)),
      );
    }
    return { before, after: [...rows.values()].flat() };
  },
};

export const sources = (): RouteSource[] => [gateway];

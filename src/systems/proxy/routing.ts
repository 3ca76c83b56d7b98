import type { Context } from "../../changes/context.js";
import { guardOf } from "../../changes/guard/guard.js";
import { type Step, stepsOf } from "../../changes/step.js";
import { joinHostPort, isLoopback } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import type { Handshake, Route } from "../../routes/route.js";
import { isStepOf, type PlannedRoutes, type Receiver, type RouteSource } from "../route-source.js";
import { withAddressCheck } from "./allow-from.js";
import { gatewayStatus } from "./gateway-control.js";
import { gatewayKind } from "./gateway-kind.js";
import { routeKind, routeName } from "./route-kind.js";
import { canonicalPath, type HostRoute, routesOf } from "./route-table.js";
import { service, type Target, targetsOf, signingKeyOf } from "./service.js";
import { readServices } from "./services-file.js";
import { shareReceivers, shareSource } from "./shares/routing.js";

const ROUTER = "gateway";

/** The gateway checks a backend's certificate unless that is on loopback. */
function handshakeOf({ host, port, tls }: Target): Handshake {
  const fix = `Change the route's target to ${tls ? "http" : "https"}://${joinHostPort(host, port)}.`;
  const verify = tls && !isLoopback(host) ? { fix: `Give the backend a trusted certificate for ${host}.` } : undefined;
  return { tls, fix, verify };
}

/** One row for each target. */
export function exposuresOf(route: HostRoute, httpPort: number): Route[] {
  const { host, path, auth, signature, hostHeader, stripPrefix, rateLimit } = route;
  const signed = signature?.scheme === "rs256" ? "RSA signature" : "HMAC signature";
  const rows = targetsOf(route).map((endpoint): Route => ({
    audience: "local",
    entry: `http://${host}:${httpPort}${path}`,
    hops: [`gateway ${routeName(route)}`],
    target: joinHostPort(endpoint.host, endpoint.port),
    endpoint,
    host: hostHeader ?? host,
    path,
    protection: [auth && "password", signature && signed].filter(Boolean).join(", ") || undefined,
    object: { kind: routeKind.name, ref: { host, path } },
    match: { router: ROUTER, by: "host", host, path: canonicalPath(path) },
    handshake: handshakeOf(endpoint),
    listener: { protocol: "tcp", hosts: ["127.0.0.1"], port: httpPort },
    replacesPath: stripPrefix ? "/" : undefined,
    checks: {
      ...(auth && { password: [`${auth.user} ${auth.password}`] }),
      ...(signature && { signature: [`${signingKeyOf(signature)} ${signature.algorithm ?? "sha256"}`] }),
    },
    settings: {
      hostHeader,
      stripPrefix: stripPrefix && path !== "/" ? path : undefined,
      rateLimit,
      "signature.scheme": signature?.scheme,
      // Such a target gets requests only when the others fail.
      weight: endpoint.weight === 0 ? 0 : undefined,
    },
  }));
  return rows.map((row) => withAddressCheck(row, route.allowFrom, route.clientHeader ?? "socket"));
}

export async function receivers(instance: Instance): Promise<Receiver[]> {
  const { httpPort, httpsPort } = await gatewayStatus(instance);
  return [...[httpPort, httpsPort].map((port) => ({ router: ROUTER, port })), ...shareReceivers(instance)];
}

export async function plannedRoutes({ instance }: Context, steps: readonly Step[]): Promise<PlannedRoutes> {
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
}

/**
 * A stopped gateway's routes stay on the map, so stopping it counts as closing them only for `keepOpen`. The owner at the
 * command line can always stop it, as a restart needs.
 */
async function routesStopped(context: Context, steps: readonly Step[]): Promise<PlannedRoutes | undefined> {
  const held = context.actor.via !== "cli" && guardOf(context.instance).rules?.some(({ keepOpen }) => keepOpen);
  if (!held || stepsOf(steps, gatewayKind).every(({ after }) => after?.running)) return undefined;
  return { before: (await plannedRoutes(context, [])).before, after: [] };
}

const gateway: RouteSource = {
  name: "the gateway",
  isChangedBy: isStepOf(routeKind, gatewayKind),
  async read(context, steps) {
    const stopped = await routesStopped(context, steps);
    const onlyProcess = steps.length > 0 && steps.every(isStepOf(gatewayKind));
    return stopped ?? (onlyProcess ? { before: [], after: [] } : plannedRoutes(context, steps));
  },
};

export const sources = (): RouteSource[] => [gateway, shareSource];

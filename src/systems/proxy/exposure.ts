import type { Context } from "../../changes/context.js";
import { isLoopback, joinHostPort, normalizeHost } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { hostNameOf } from "../../routes/match.js";
import { Router } from "../../routes/router.js";
import { takes } from "../../routes/scope.js";
import { expiryFinding, type ExposureList } from "../exposure-source.js";
import { type Arrival, type Backend, brokenHop, type Hop, type Leg, okHop, portOf } from "../trace-source.js";
import { howToReplaceAuthority, readAuthorityCertificate } from "./authority-files.js";
import { gatewayStatus } from "./gateway-control.js";
import { findRequests } from "./request-search.js";
import { routeName } from "./route-kind.js";
import { canonicalPath, routesOf } from "./route-table.js";
import { exposuresOf, matchOf } from "./routing.js";
import { hasLocalEnding, type Target, targetsOf } from "./service.js";
import { readServices } from "./services-file.js";
import { proxyStatus } from "./status.js";

export async function listExposures({ instance }: Context): Promise<ExposureList> {
  const { running, httpPort } = await gatewayStatus(instance);
  const exposures = routesOf(await readServices(instance)).flatMap((route) =>
    exposuresOf(route, httpPort).map((exposure) => ({ ...exposure, live: running })),
  );
  const end = (await readAuthorityCertificate(instance).catch(() => undefined))?.validTo;
  const authority = { id: "CA", what: "The gateway's CA", end, fix: howToReplaceAuthority(instance) };
  return { exposures, findings: expiryFinding("proxy", authority) };
}

async function recentRequests(instance: Instance, host: string): Promise<string[]> {
  const { found } = await findRequests(instance, { host, since: Date.now() - 3_600_000 }, { limit: 5 });
  return found.map(({ request: { ts, method, path, status, error } }) =>
    `gateway ${ts} ${method} ${host}${path.slice(0, 200)} ${status} ${error ?? ""}`.trimEnd(),
  );
}

async function gatewayHop(instance: Instance, port: number | undefined, tls: boolean): Promise<Hop> {
  const { running, httpPort, httpsPort, configError } = await proxyStatus(instance);
  if (configError) {
    const state = running ? "The gateway still serves its last good routes" : "The gateway cannot load its routes";
    return brokenHop("gateway", `${state}: ${configError}`, "Correct services.yaml.");
  }
  if (!running) return brokenHop("gateway", "The gateway is not running.", "Start it with proxy_start.");
  const own = tls ? httpsPort : httpPort;
  const detail = `The gateway serves ${tls ? "HTTPS" : "HTTP"} on port ${own}`;
  if (port !== undefined && port !== own) return brokenHop("gateway", `${detail}, not on ${port}.`, `Use port ${own}.`);
  return okHop("gateway", `${detail}.`);
}

/** The gateway checks a backend's certificate unless that is on loopback. */
function backendOf({ host, port, tls }: Target): Backend {
  const fix = `Change the route's target to ${tls ? "http" : "https"}://${joinHostPort(host, port)}.`;
  const verify = tls && !isLoopback(host) ? { fix: `Give the backend a trusted certificate for ${host}.` } : undefined;
  return { host, port, handshake: { tls, fix, verify } };
}

/** The hops of a request from the gateway's port on. */
async function throughGateway(
  instance: Instance,
  request: { host: string; path: string; port?: number; tls: boolean },
): Promise<Leg> {
  const { path } = request;
  const host = hostNameOf(request.host);
  const gateway = await gatewayHop(instance, request.port, request.tls);
  const logs = await recentRequests(instance, host);
  const services = await readServices(instance).catch(() => undefined);
  if (!services) return { hops: [gateway], logs };
  const router = new Router(routesOf(services).map((own) => ({ ...own, match: matchOf(own) })));
  const [route] = router.pick({ host, path: canonicalPath(path.replace(/\?.*/s, "")) });
  if (!route) {
    const fix = hasLocalEnding(host)
      ? `Add it with add_service {host: "${host}", port}.`
      : "Have the route in front send a service's name as Host (httpHostHeader, or hostHeaderRewrite in frp).";
    return { hops: [gateway, brokenHop("route", `No service takes ${host}${path}.`, fix)], logs };
  }
  const needs = [route.auth && "has the password", route.signature && "is signed"].filter(Boolean).join(" and ");
  const detail = `The route ${routeName(route)} takes it${needs && `, if the request ${needs}`}.`;
  return {
    hops: [gateway, okHop("route", detail)],
    next: {
      endpoints: targetsOf(route).map(backendOf),
      host: route.hostHeader ?? host,
      path: route.stripPrefix ? path.slice(route.path.length).replace(/^(?!\/)/, "/") : path,
    },
    logs,
  };
}

export function through({ instance }: Context, { endpoint, host, path, tls = false }: Arrival): Promise<Leg> {
  return throughGateway(instance, { host, path, port: endpoint.port, tls });
}

export async function trace({ instance }: Context, url: URL): Promise<Leg | undefined> {
  const host = normalizeHost(url.hostname);
  if (!hasLocalEnding(host)) return undefined;
  // People leave the port out when they name a service.
  const port = url.port ? portOf(url) : undefined;
  const tls = /^(https|wss):$/.test(url.protocol);
  const leg = await throughGateway(instance, { host, path: url.pathname, port, tls });
  return { ...leg, fallback: !leg.next };
}

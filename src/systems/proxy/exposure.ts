import type { Context } from "../../changes/context.js";
import { normalizeHost } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { hostNameOf } from "../../routes/match.js";
import type { Route } from "../../routes/route.js";
import { Router } from "../../routes/router.js";
import { expiryFinding, type ExposureList } from "../exposure-source.js";
import { type Arrival, brokenHop, type Hop, type Leg, okHop, sentOn, usesTls } from "../trace-source.js";
import { howToReplaceAuthority, readAuthorityCertificate } from "./authority-files.js";
import { gatewayStatus } from "./gateway-control.js";
import { findRequests } from "./request-search.js";
import { routeKind, routeName } from "./route-kind.js";
import { canonicalPath } from "./route-table.js";
import { plannedRoutes } from "./routing.js";
import { hasLocalEnding } from "./service.js";
import { servedShareRoutes } from "./shares/routing.js";
import { throughShare, traceShare } from "./shares/trace.js";
import { proxyStatus } from "./status.js";

export async function listExposures(context: Context): Promise<ExposureList> {
  const { instance } = context;
  const { running } = await gatewayStatus(instance);
  const exposures: Route[] = (await plannedRoutes(context, [])).before.map((route) => ({ ...route, live: running }));
  exposures.push(...(await servedShareRoutes(instance)));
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

/** The hops of a request from the gateway's port on. A URL may leave the port out. */
async function throughGateway(context: Context, request: Omit<Arrival, "endpoint">, port?: number): Promise<Leg> {
  const { path, tls = false } = request;
  const host = hostNameOf(request.host);
  const gateway = await gatewayHop(context.instance, port, tls);
  const logs = await recentRequests(context.instance, host);
  const all = await plannedRoutes(context, []).catch(() => undefined);
  if (!all) return { hops: [gateway], logs };
  const routes = new Router(all.before).pick({ host, path: canonicalPath(path.replace(/\?.*/s, "")) });
  const [route] = routes;
  if (!route) {
    const fix = hasLocalEnding(host)
      ? `Add it with add_service {host: "${host}", port}.`
      : "Have the route in front send a service's name as Host (httpHostHeader, or hostHeaderRewrite in frp).";
    return { hops: [gateway, brokenHop("route", `No service takes ${host}${path}.`, fix)], logs };
  }
  const { password, signature, allowFrom } = route.checks ?? {};
  const conditions = [
    allowFrom && "comes from an allowed address",
    password && "has the password",
    signature && "is signed",
  ];
  const needs = conditions.filter(Boolean).join(" and ");
  const name = routeName(routeKind.ref.parse(route.object?.ref));
  const detail = `The route ${name} takes it${needs && `, if the request ${needs}`}.`;
  return { hops: [gateway, okHop("route", detail)], next: sentOn(routes, { host, path }), logs };
}

export async function through(context: Context, arrival: Arrival): Promise<Leg> {
  const { port } = arrival.endpoint;
  return (await throughShare(context.instance, port, arrival.path)) ?? throughGateway(context, arrival, port);
}

export async function trace(context: Context, url: URL): Promise<Leg | undefined> {
  const host = normalizeHost(url.hostname);
  const shared = await traceShare(context.instance, url);
  if (shared || !hasLocalEnding(host)) return shared;
  const request = { host, path: url.pathname, tls: usesTls(url) };
  const leg = await throughGateway(context, request, Number(url.port) || undefined);
  return { ...leg, fallback: !leg.next };
}

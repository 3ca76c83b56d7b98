// Works out the request that stands for a row of the map. It is made from the row's routes and the owner's settings
// alone, so nothing that a caller passes to a tool can reach the wire. A row gets no plan when no plain request is
// sure to take its way, as when a rule on it matches by an expression.

import { namesEntry } from "../../changes/guard/rule-matching.js";
import { joinHostPort, normalizeHost, reachable } from "../../formats/address.js";
import type { ProbeSettings } from "../../instance/probe-settings.js";
import { coversHost } from "../../routes/match.js";
import { PROBE_AGENT } from "../../routes/probe-agent.js";
import { type Route, type SystemRoute, UNKNOWN_DOMAIN } from "../../routes/route.js";
import { EVERYTHING, incoming, type Scope } from "../../routes/scope.js";
import { type Arrival, sentOn } from "../../systems/trace-source.js";
import type { WayIn } from "../chains.js";
import type { Network } from "../network.js";

export interface Plan {
  row: WayIn;
  /** What a visitor connects to. The port is missing when it is not known. */
  host: string;
  port?: number;
  tls: boolean;
  /** Left out for a row that gets a bare TCP connection. `host` is the Host header. */
  http?: { host: string; path: string };
  /** From `probe.paths`. */
  healthPath?: string;
  /** Why a request to the entry would tell nothing about the row. */
  notAtEntry?: string;
}

const USUAL_PORTS: Record<string, number> = { http: 80, https: 443 };

/** The parts of an entry such as "https://app.example.com/api" or "127.0.0.1:6000". */
export function placeOf(entry: string): { scheme: string; name: string; port?: number } {
  const [, scheme = "tcp", name = "", port] = /^(?:(\w+):\/\/)?(\[.*?\]|[^/:\s]*)(?::(\d+))?/.exec(entry) ?? [];
  return { scheme, name: normalizeHost(name) || name, port: port ? Number(port) : USUAL_PORTS[scheme] };
}

/** One name that a host pattern takes. */
export function nameUnder(pattern: string): string {
  if (pattern === "*") return `${PROBE_AGENT}.invalid`;
  return normalizeHost(pattern.replace("*", PROBE_AGENT).replace(new RegExp(UNKNOWN_DOMAIN, "i"), "invalid"));
}

export const hostHeader = (host: string, port: number | undefined, tls: boolean): string =>
  joinHostPort(host, port ?? 0).replace(tls ? /:(0|443)$/ : /:(0|80)$/, "");

const speaksHttp = ({ handshake, host }: Route): boolean => handshake !== undefined || host !== undefined;

/** Whether the request takes the row's own way. Another route may be closer to it, and have another protection. */
function takesWay(network: Network, { chain: { routes, unroutedAt } }: WayIn, request: Scope): boolean {
  const [outer] = routes;
  if (outer.match && !network.router(outer.match.router).pick(request).includes(outer)) return false;
  const isOwn = (passed: readonly SystemRoute[]): boolean => routes.every((route, index) => passed[index] === route);
  return unroutedAt !== undefined || network.follow(outer, request).some((chain) => isOwn(chain.routes));
}

/** The Host and path of a request that passes all of the row's routes. */
function sampleOf(network: Network, row: WayIn, name: string): { host: string; path: string } | undefined {
  const outer = row.routes.reduceRight((scope, route) => incoming(route, scope), EVERYTHING);
  const scope = outer.inner ?? outer;
  if (outer.when ?? scope.when ?? scope.path.includes("*")) return undefined;
  const host = scope.host === "*" || takesName(scope.host, name) ? name : nameUnder(scope.host);
  const paths = [scope.path, scope.path.replace(/\/?$/, "/"), scope.path.replace(/\/?$/, `/${PROBE_AGENT}`)];
  // The model knows a name whose domain the server will append only in the form that its route has.
  const known = (own: string): string => (outer.host.includes("<") && own === name ? outer.host : own);
  const requestFor = (path: string): Scope =>
    outer.inner ? { host: known(name), path: "/", inner: { host, path } } : { host: known(host), path };
  const path = paths.find((own) => takesWay(network, row, requestFor(own)));
  return path === undefined
    ? undefined
    : { host, path: Object.assign(new URL("http://x"), { pathname: path }).pathname };
}

const takesName = (pattern: string, name: string): boolean => nameUnder(pattern) === name || coversHost(pattern, name);

function whyNotAtEntry(
  { audience, live, entry, entryPortVaries, openedBy, routes }: WayIn,
  port?: number,
): string | undefined {
  if (audience === "overlay") return "only members of its network can reach the entry";
  if (openedBy === "forward") return "the firewall forwards that port only for other machines";
  if (routes[0].live === false) return "the entry is not open now";
  const isKnown = port !== undefined && !entry.includes("<") && (live !== undefined || !entryPortVaries);
  return isKnown && placeOf(entry).name !== "*" ? undefined : "the entry's address is not known";
}

/** The plan for a row, or why it has none. */
export function planFor(row: WayIn, network: Network, { except, paths }: ProbeSettings): Plan | string {
  const [outer, inner] = row.routes;
  if (namesEntry(except, row.entry, row)) return "probe.except names its entry";
  const { scheme, name, port } = placeOf(outer.entry);
  const isWeb = scheme in USUAL_PORTS;
  if (row.dialledElsewhere ?? (!isWeb && scheme !== "tcp" && !outer.endpoint))
    return "it is not reached over TCP from here";
  if (row.sensitive && !row.endpoint) return `its target is ${row.sensitive.what}`;
  const host = reachable({ host: nameUnder(name), port: 0 }).host;
  if (host === "") return "its entry is no host name or address";

  const healthPath = Object.entries(paths).find(([pattern]) => namesEntry([pattern], row.entry, row))?.[1];
  const passesBytesToHttp = !outer.handshake && row.routes.some(speaksHttp);
  const isHttp = isWeb
    ? row.routes.some(speaksHttp) || !outer.endpoint
    : healthPath !== undefined || passesBytesToHttp || (speaksHttp(outer) && !outer.endpoint);
  const plan = { row, host, port, tls: false, notAtEntry: whyNotAtEntry(row, port) };
  if (scheme !== "tcp" && !(isWeb && isHttp)) {
    return { ...plan, notAtEntry: plan.notAtEntry ?? "the entry needs a client of its own" };
  }
  if (!isHttp) return plan;
  const sample = sampleOf(network, row, host);
  if (!sample) return "no plain request is sure to take its way";
  // A router's entry names one of its ports, and any other of them is the one for TLS.
  const behind = inner && placeOf(inner.entry);
  const tls = isWeb
    ? scheme === "https"
    : behind !== undefined && (behind.scheme === "https" || behind.port !== outer.endpoint?.port);
  return { ...plan, tls, healthPath, http: { host: hostHeader(sample.host, port, tls), path: sample.path } };
}

/** A request as one route of a row sends it on. */
export interface Sent extends Arrival {
  route: SystemRoute;
  /** Whether the route's target is sent HTTP at all. */
  isHttp: boolean;
}

/** What each route of the row would send for the plan's request, the outermost first. */
export function sentAlong({ row, host, tls, http }: Plan, path = http?.path ?? "/"): Sent[] {
  const all: Sent[] = [];
  let request: Omit<Arrival, "endpoint"> = { host: http?.host ?? host, path, tls };
  for (const route of row.routes) {
    const [sent] = sentOn([{ ...route, proxyProtocol: undefined }], request);
    if (!sent) break;
    // A route that has a Host to send but no handshake speaks another protocol, such as FastCGI.
    const isHttp = http !== undefined && (route.handshake !== undefined || route.host === undefined);
    request = { ...sent, tls: route.handshake?.tls ?? request.tls };
    all.push({ ...sent, path: sent.path.replace(/[^!-~]+/g, encodeURIComponent), tls: request.tls, route, isHttp });
  }
  return all;
}

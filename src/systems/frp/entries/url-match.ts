import { unescape } from "node:querystring";
import { isThisMachine } from "../../../changes/guard/targets.js";
import { isLoopback, normalizeHost, splitHostPort } from "../../../formats/address.js";
import { coversHost, takesPath } from "../../../routes/match.js";
import type { RealRequest, Route } from "../../../routes/route.js";
import { scopeOf } from "../../../routes/scope.js";
import { portOf } from "../../trace-source.js";
import type { Definition } from "../config/file.js";
import { exposuresOf } from "./exposures.js";
import { addressesIn, bindEndpoint, isUdp, numberAt, portAddressIn, type ServerNames, textAt } from "./facts.js";

/** How an entry relates to a URL. */
export interface UrlMatch {
  /** Those of its routes that lie at the URL's host and path. They compete with the routes of other entries. */
  routes: Route[];
  /** Why the URL does not reach the entry, though it seems meant for it. */
  miss?: "scheme" | "port" | "host";
  /** The entry's subdomain fits, but what frps puts after it is not known. */
  guessed?: boolean;
}

const SCHEMES: Record<string, RegExp> = {
  http: /^(?:http|ws):$/,
  https: /^(?:https|wss|tls):$/,
  tcpmux: /^(?:tcpmux|tcp):$/,
};

function takesHost(bound: string, host: string): boolean {
  if (bound === "0.0.0.0" || bound === "::") return isThisMachine(host);
  return (
    normalizeHost(bound) === host || ([bound, host].includes("localhost") && isLoopback(bound) && isLoopback(host))
  );
}

export function requestFor(url: URL): RealRequest {
  return { host: normalizeHost(url.hostname), path: unescape(url.pathname) || "/" };
}

/** frps never tries a wildcard as wide as "*.com". */
const TOO_WIDE = /^\*\.[^.]*$/;

function matchByName(entry: Definition, url: URL, names: ServerNames, remoteAddr?: string): UrlMatch | undefined {
  const { fields } = entry;
  const { host, path } = requestFor(url);
  const atPath = exposuresOf(entry, names, remoteAddr).filter(({ match }) => match && takesPath(match, path));
  const routes = atPath.filter((route) => coversHost(scopeOf(route).host, host) && !TOO_WIDE.test(scopeOf(route).host));
  const sameLabel = atPath.length > 0 && textAt(fields, "subdomain")?.toLowerCase() === host.split(".")[0];
  if (routes.length === 0 && !sameLabel) return undefined;
  if (routes.length === 0 && (remoteAddr || names.subDomainHost)) return { routes, miss: "host" };
  const guessed = routes.length === 0;
  // Such a route is taken to have the URL's host.
  if (guessed) routes.push(...atPath.map((route) => ({ ...route, match: route.match && { ...route.match, host } })));
  if (!SCHEMES[String(fields.type)]?.test(url.protocol)) return { routes, miss: "scheme" };
  const ports = addressesIn(remoteAddr ?? "").flatMap((at) => splitHostPort(at)?.port ?? [80, 443]);
  return remoteAddr && !ports.includes(portOf(url)) ? { routes, miss: "port" } : { routes, guessed };
}

/** `remoteAddr` is the address that frps gave the entry, if it runs. */
export function matchUrl(entry: Definition, url: URL, names: ServerNames, remoteAddr?: string): UrlMatch | undefined {
  const { section, fields } = entry;
  const byPort = section === "visitors" || fields.type === "tcp" || fields.type === "udp";
  if (!byPort) return matchByName(entry, url, names, remoteAddr);
  const served = portAddressIn(remoteAddr);
  const remote = { host: served?.host ?? names.serverAddr, port: served?.port ?? numberAt(fields, "remotePort") };
  const at = section === "visitors" ? bindEndpoint(fields) : remote;
  if (at?.port !== portOf(url) || !takesHost(at.host, normalizeHost(url.hostname))) return undefined;
  const routes = exposuresOf(entry, names, remoteAddr);
  return isUdp(entry) === (url.protocol === "udp:") ? { routes } : { routes, miss: "scheme" };
}

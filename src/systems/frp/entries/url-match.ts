import { unescape } from "node:querystring";
import { isThisMachine } from "../../../changes/guard/targets.js";
import { isLoopback, normalizeHost, splitHostPort } from "../../../formats/address.js";
import { coversHost, takesPath } from "../../../routes/match.js";
import { scopeOf } from "../../../routes/scope.js";
import { portOf } from "../../trace-source.js";
import type { Definition } from "../config/file.js";
import { exposuresOf } from "./exposures.js";
import { addressesIn, bindEndpoint, isUdp, numberAt, portAddressIn, type ServerNames, textAt } from "./facts.js";

/** How an entry relates to a URL. */
export interface UrlMatch {
  /** As frps ranks them: an exact host before a wildcard, then the longest location. */
  rank: number;
  /** Why the URL does not reach the entry, though it seems meant for it. */
  miss?: "scheme" | "port" | "host";
  /** The entry's subdomain fits, but what frps puts after it is not known. */
  guessed?: boolean;
}

const EXACT = 1000;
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

function hostRank(name: string, host: string): number {
  if (name === host) return EXACT;
  // frps never tries a wildcard as wide as "*.com".
  return coversHost(name, host) && !/^\*\.[^.]*$/.test(name) ? name.length : 0;
}

function matchByName(entry: Definition, url: URL, names: ServerNames, remoteAddr?: string): UrlMatch | undefined {
  const { fields } = entry;
  const host = normalizeHost(url.hostname);
  const path = unescape(url.pathname) || "/";
  const routes = exposuresOf(entry, names, remoteAddr).filter(({ match }) => match && takesPath(match, path));
  const best = Math.max(0, ...routes.map((route) => hostRank(scopeOf(route).host, host)));
  const longest = Math.max(...routes.map((route) => route.path?.length ?? 0));
  const sameLabel = textAt(fields, "subdomain")?.toLowerCase() === host.split(".")[0];
  if (routes.length === 0 || (best === 0 && !sameLabel)) return undefined;
  // A request that names no user goes to the proxy that asks for none.
  const rank = best * 100_000 + longest * 2 + Number(!fields.routeByHTTPUser);
  if (best === 0 && (remoteAddr || names.subDomainHost)) return { rank, miss: "host" };
  if (!SCHEMES[String(fields.type)]?.test(url.protocol)) return { rank, miss: "scheme" };
  const ports = addressesIn(remoteAddr ?? "").flatMap((at) => splitHostPort(at)?.port ?? [80, 443]);
  return remoteAddr && !ports.includes(portOf(url)) ? { rank, miss: "port" } : { rank, guessed: best === 0 };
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
  return isUdp(entry) === (url.protocol === "udp:") ? { rank: 1 } : { rank: 1, miss: "scheme" };
}

import { networkInterfaces } from "node:os";
import { isLoopback, normalizeHost, splitHostPort } from "../../../formats/address.js";
import { portOf } from "../../exposure-source.js";
import type { Definition } from "../config/file.js";
import {
  addressesIn,
  bindEndpoint,
  hostNamesOf,
  isUdp,
  numberAt,
  portAddressIn,
  type ServerNames,
  textAt,
  textsAt,
} from "./facts.js";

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

function isOwnAddress(host: string): boolean {
  const own = Object.values(networkInterfaces()).flatMap((addresses = []) => addresses);
  return isLoopback(host) || own.some(({ address }) => normalizeHost(address) === host);
}

function takesHost(bound: string, host: string): boolean {
  if (bound === "0.0.0.0" || bound === "::") return isOwnAddress(host);
  return (
    normalizeHost(bound) === host || ([bound, host].includes("localhost") && isLoopback(bound) && isLoopback(host))
  );
}

function hostRank(name: string, host: string): number {
  if (name === host) return EXACT;
  // frps never tries a wildcard as wide as "*.com".
  return name === "*" || (/^\*\..+\./.test(name) && host.endsWith(name.slice(1))) ? name.length : 0;
}

function pathOf(url: URL): string {
  try {
    return decodeURIComponent(url.pathname) || "/";
  } catch {
    return url.pathname;
  }
}

function matchByName({ fields }: Definition, url: URL, names: ServerNames, remoteAddr?: string): UrlMatch | undefined {
  const host = normalizeHost(url.hostname);
  const served = remoteAddr
    ? addressesIn(remoteAddr).map((at) => splitHostPort(at) ?? { host: at, port: undefined })
    : [];
  const hosts = remoteAddr ? served.map((at) => at.host) : hostNamesOf(fields, names.subDomainHost);
  const best = Math.max(0, ...hosts.map((name) => hostRank(name.toLowerCase(), host)));
  const locations = textsAt(fields, "locations");
  const lengths = (locations.length > 0 ? locations : [""]).map((each) =>
    pathOf(url).startsWith(each) ? each.length : -1,
  );
  const longest = Math.max(...lengths);
  const sameLabel = textAt(fields, "subdomain")?.toLowerCase() === host.split(".")[0];
  if (longest < 0 || (best === 0 && !sameLabel)) return undefined;
  // A request that names no user goes to the proxy that asks for none.
  const rank = best * 100_000 + longest * 2 + Number(!fields.routeByHTTPUser);
  if (best === 0 && (remoteAddr || names.subDomainHost)) return { rank, miss: "host" };
  if (!SCHEMES[String(fields.type)]?.test(url.protocol)) return { rank, miss: "scheme" };
  const ports = served.flatMap(({ port }) => port ?? [80, 443]);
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

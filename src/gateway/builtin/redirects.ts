import { isLoopback, normalizeHost } from "../../formats/address.js";
import { coversPath } from "../../routes/match.js";
import type { Target } from "../../systems/proxy/service.js";

/** How a request's URL, as the backend sees it, differs from the one that the client asked for. */
export interface Disguise {
  /** The client's Host header. */
  host: string;
  secure: boolean;
  /** It came through a tunnel or proxy, so the client may know the gateway by yet another name. */
  proxied: boolean;
  hostHeader: string | undefined;
  strippedPrefix: string | undefined;
}

const LOCATION = /^(?:(https?:)?\/\/([^/?#]+))?(.*)$/is;

function isBackend(url: URL, { host, port }: Target): boolean {
  const named = normalizeHost(url.hostname);
  const sameHost = named === host || (isLoopback(host) && (isLoopback(named) || named === "0.0.0.0"));
  return sameHost && Number(url.port || (url.protocol === "https:" ? 443 : 80)) === port;
}

function withPrefix(rest: string, prefix: string | undefined): string {
  const path = rest.startsWith("/") ? rest : `/${rest}`;
  // A backend that reads X-Forwarded-Prefix has added it already.
  return !prefix || coversPath(prefix, path.replace(/[?#].*/s, "")) ? path : prefix + path;
}

/** A URL that the backend gave for itself, as the client must ask for it. Any other is returned as it is. */
export function throughGateway(location: string, disguise: Disguise, target: Target): string {
  const { host, secure, proxied, hostHeader, strippedPrefix } = disguise;
  const [, given, authority, rest = ""] = LOCATION.exec(location) ?? [];
  if (authority === undefined) return rest.startsWith("/") ? withPrefix(rest, strippedPrefix) : location;
  const [outer, inner] = [secure ? "https:" : "http:", target.tls ? "https:" : "http:"];
  const scheme = given?.toLowerCase() ?? inner;
  const url = URL.parse(`${scheme}//${authority}`);
  const names = (other: string | undefined): boolean => !!other && URL.parse(`${scheme}//${other}`)?.host === url?.host;
  if (!url || !(names(host) || names(hostHeader) || isBackend(url, target))) return location;
  const path = withPrefix(rest, strippedPrefix);
  // A backend that sends its visitors from HTTP to HTTPS must not have that undone, or they would go round in a loop.
  if (scheme === "https:" && inner === "http:" && !secure && !proxied) return `https://${host}${path}`;
  // A browser would read a path that starts with two slashes as another host.
  if (proxied) return /^\/[/\\]/.test(path) ? `/.${path}` : path;
  return `${outer}//${host}${path}`;
}

/** Rewrites the URLs in a reply's headers, which are names and values in turn. */
export function redirectThroughGateway(headers: string[], disguise: Disguise, target: Target): void {
  const rewrite = (url: string): string => throughGateway(url, disguise, target);
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index]?.toLowerCase();
    const value = headers[index + 1] ?? "";
    if (name === "location" || name === "content-location") headers[index + 1] = rewrite(value);
    else if (name === "refresh") headers[index + 1] = value.replace(/(?<=url=['"]?)[^'"]+/i, rewrite);
  }
}

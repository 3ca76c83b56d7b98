// Whether a host pattern or a path prefix covers a request. Every system, the map and the gateway match with these.
// The gateway calls `hostNameOf` and `coversPath` for each request, so keep them free of regular expressions and lists.

import type { Match } from "./route.js";

/** A Host header as a name: lower case, with no port and no final dot. */
export function hostNameOf(header: string): string {
  const colon = header.lastIndexOf(":");
  const name = (colon === -1 || header.endsWith("]") ? header : header.slice(0, colon)).toLowerCase();
  return name.endsWith(".") ? name.slice(0, -1) : name;
}

/** Whether a pattern takes a host, or all that another pattern takes. `*.example.com` leaves out the apex; "" is `*`. */
export function coversHost(pattern: string, host: string): boolean {
  return (
    pattern === host || pattern === "*" || !pattern || (pattern.startsWith("*.") && host.endsWith(pattern.slice(1)))
  );
}

/** The patterns that cover a host, the most exact first. */
export function patternsOver(host: string): string[] {
  const patterns = [host];
  for (let dot = host.indexOf(".", 1); dot !== -1; dot = host.indexOf(".", dot + 1)) {
    if (dot > 1 || host[0] !== "*") patterns.push(`*${host.slice(dot)}`);
  }
  return host === "*" ? patterns : [...patterns, "*"];
}

/** Whether a prefix covers a path up to a segment boundary: `/api` covers `/api/v1`, and not `/apix`. */
export function coversPath(prefix: string, path: string): boolean {
  const base = prefix.endsWith("/") ? prefix.slice(0, -1) : prefix;
  return prefix === "/" || (path.startsWith(base) && (path.length === base.length || path[base.length] === "/"));
}

/** Whether a route takes a path, by the kind of comparison that its router makes. */
export function takesPath(match: Pick<Match, "path" | "exact" | "textPrefix" | "ignoreCase">, path: string): boolean {
  const asked = match.ignoreCase ? path.toLowerCase() : path;
  if (match.exact) return asked === match.path;
  return match.textPrefix ? asked.startsWith(match.path) : coversPath(match.path, asked);
}

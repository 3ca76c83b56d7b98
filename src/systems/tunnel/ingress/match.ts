import { domainToASCII } from "node:url";
import { Failure } from "../../../errors.js";
import { normalizeHost } from "../../../formats/address.js";
import type { Match, RealRequest } from "../../../routes/route.js";
import { Router } from "../../../routes/router.js";
import { routerName } from "../route-match.js";
import { decodePath, matchesPath, literalStart, prefixOf } from "./path-pattern.js";
import type { Scope } from "./rule.js";

/** cloudflared also tries a rule's host in punycode, which lowers its case; that fails on `*` and `_`. */
export function punycodeOf(hostname: string): string {
  return /[*_]/.test(hostname) ? hostname : domainToASCII(hostname) || hostname;
}

export interface RequestLine {
  host: string;
  /** Decoded. */
  path: string;
  rawPath: string;
}

/** The request that a URL makes. Not by `new URL`, which resolves the dot segments that cloudflared leaves alone. */
export function parseRequest(url: string): RequestLine {
  const parts = /^(?:[a-z][a-z\d+.-]*:\/\/)?(?:[^/?#]*@)?(\[[^\]]*\]|[^/?#:]*)(?::\d*)?(\/[^?#]*)?(?:[?#]|$)/i;
  const [, name = "", rawPath = "/"] = (url.length <= 16_384 ? parts.exec(url.trim()) : null) ?? [];
  const host = normalizeHost(name);
  const path = decodePath(rawPath);
  if (host && path !== undefined) return { host, path, rawPath };
  const reason = host ? "has a broken % escape" : 'must be a URL such as "https://app.example.com/api"';
  throw new Failure("invalid_input", `"url" ${reason}.`);
}

/** An expression that says more than how a path starts may match any path that starts so. */
function matchOfExpression(expression: string): Pick<Match, "path" | "textPrefix" | "when" | "test"> {
  const { anchored, literal, rest } = literalStart(expression);
  const hasStart = anchored && (literal === "" || literal.startsWith("/"));
  const isOnlyStart = hasStart && /^(\.\*\$?)?$/.test(rest);
  return {
    path: (hasStart && literal) || "/",
    textPrefix: true,
    when: isOnlyStart ? undefined : { [expression]: "matches" },
    test: ({ path }) => matchesPath(expression, path),
  };
}

/** Which requests a rule takes. A host that cloudflared never finds, such as `*.Example.com`, is left as it is. */
export function matchOfRule(tunnel: string, { hostname, path: pattern }: Scope): Match {
  const prefix = pattern === "" ? "/" : prefixOf(pattern);
  const paths = prefix === undefined ? matchOfExpression(pattern) : { path: prefix };
  return { router: routerName(tunnel), by: "order", host: punycodeOf(hostname) || "*", ...paths };
}

/** Gives the index of the first rule that takes a request, or -1. */
export function ruleFinder(rules: readonly Scope[]): (request: RealRequest) => number {
  const router = new Router(rules.map((rule, index) => ({ index, match: matchOfRule("", rule) })));
  return (request) => router.pickReal(request)[0]?.index ?? -1;
}

export const findRule = (rules: readonly Scope[], request: RealRequest): number => ruleFinder(rules)(request);

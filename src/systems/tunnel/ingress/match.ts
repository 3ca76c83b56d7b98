import { domainToASCII } from "node:url";
import { Failure } from "../../../errors.js";
import { normalizeHost } from "../../../formats/address.js";
import { coversHost } from "../../../routes/match.js";
import { decodePath, matchesPath } from "./path-pattern.js";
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

/** The index of the first rule that takes the request, or -1. */
export function findRule(rules: readonly Scope[], { host, path }: Pick<RequestLine, "host" | "path">): number {
  return rules.findIndex(
    (rule) =>
      (coversHost(rule.hostname, host) || coversHost(punycodeOf(rule.hostname), host)) && matchesPath(rule.path, path),
  );
}

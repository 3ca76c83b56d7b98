import { Failure } from "../../../errors.js";
import { maskSecrets } from "../../../secrets/mask.js";
import type { Route, RouteMatch } from "../provider.js";
import { findRule, parseRequest } from "./match.js";
import { patternError, prefixOf } from "./path-pattern.js";
import { refsOf } from "./rule-edits.js";
import { accessOf, canonicalHost, type Ingress, type Mapping, mappingOf, type Rule, type Scope } from "./rule.js";
import { endpointOf, readService } from "./service.js";

/** "app.example.com/api" */
export function scopeName({ hostname, path }: Scope): string {
  return (hostname || "*") + (prefixOf(path) ?? (path && ` ~ ${path}`));
}

/** The Host header of every request that the rule forwards, if it is always the same. */
export function hostSentBy(rule: Rule, defaults: Mapping): string | undefined {
  const { type } = readService(rule.service);
  if (type !== "http" && type !== "socket") return undefined;
  const header = rule.originRequest.httpHostHeader ?? defaults.httpHostHeader;
  if (typeof header === "string" && header !== "") return header;
  return rule.hostname === "" || rule.hostname.includes("*") ? undefined : canonicalHost(rule.hostname);
}

export function routesOf(tunnel: string, kind: string, { rules, defaults }: Ingress): Route[] {
  const refs = refsOf(tunnel, rules);
  return rules.map((rule, index) => {
    const prefix = prefixOf(rule.path);
    const access = accessOf(rule);
    const hostname = canonicalHost(rule.hostname);
    return {
      entry: `https://${scopeName({ hostname, path: rule.path })}`,
      hostname: hostname || "*",
      path: prefix,
      pathRegex: prefix === undefined && rule.path ? rule.path : undefined,
      service: String(maskSecrets(rule.service)),
      audience: "internet",
      protection: access && `Cloudflare Access (${access.team})`,
      sendsHost: hostSentBy(rule, defaults),
      originRequest:
        Object.keys(rule.originRequest).length > 0 ? mappingOf(maskSecrets(rule.originRequest)) : undefined,
      target: endpointOf(readService(rule.service)),
      kind,
      ref: refs[index],
    };
  });
}

export function matchIn(tunnel: string, kind: string, ingress: Ingress, url: string): RouteMatch {
  const request = parseRequest(url);
  const broken = ingress.rules.find(({ path }) => patternError(path));
  if (broken) {
    const message = `cloudflared would not start: the path of ${scopeName(broken)} is not an RE2 expression.`;
    throw new Failure("invalid_input", message, "tunnel_validate lists every fault.");
  }
  const index = findRule(ingress.rules, request);
  if (index === -1) return {};
  return { route: routesOf(tunnel, kind, ingress)[index], forwardedPath: request.rawPath, details: { index } };
}

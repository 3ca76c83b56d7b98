import { Failure } from "../../../errors.js";
import type { Handshake } from "../../../routes/route.js";
import { maskSecrets } from "../../../secrets/mask.js";
import type { Route, RouteMatch } from "../provider.js";
import { findRule, parseRequest, matchOfRule } from "./match.js";
import { effectiveOptions } from "./origin-request.js";
import { patternError, prefixOf } from "./path-pattern.js";
import { refsOf } from "./rule-edits.js";
import { accessOf, canonicalHost, type Ingress, type Mapping, mappingOf, type Rule, type Scope } from "./rule.js";
import { endpointOf, readService, serviceInEffect } from "./service.js";

/** "app.example.com/api" */
export function scopeName({ hostname, path }: Scope): string {
  return (hostname || "*") + (prefixOf(path) ?? (path && ` ~ ${path}`));
}

/** The Host header of every request that the rule forwards, if it is always the same. */
export function hostSentBy(rule: Rule, defaults: Mapping): string | undefined {
  const { type } = readService(serviceInEffect(rule, defaults));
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
    const service = serviceInEffect(rule, defaults);
    return {
      entry: `https://${scopeName({ hostname, path: rule.path })}`,
      hostname: hostname || "*",
      path: prefix,
      pathRegex: prefix === undefined && rule.path ? rule.path : undefined,
      service: String(maskSecrets(service)),
      audience: "internet",
      protection: access && `Cloudflare Access (${access.team})`,
      sendsHost: hostSentBy(rule, defaults),
      originRequest:
        Object.keys(rule.originRequest).length > 0 ? mappingOf(maskSecrets(rule.originRequest)) : undefined,
      target: endpointOf(readService(service)),
      handshake: handshakeOf(rule, defaults),
      match: matchOfRule(tunnel, rule),
      kind,
      ref: refs[index],
    };
  });
}

function handshakeOf(rule: Rule, defaults: Mapping): Handshake | undefined {
  const service = readService(serviceInEffect(rule, defaults));
  if (service.type !== "http") return undefined;
  const tls = service.scheme === "https" || service.scheme === "wss";
  const fix = `Change the route's service to ${tls ? "http" : "https"}://${service.host}:${service.port}.`;
  if (!tls) return { tls, fix };
  const options = effectiveOptions(rule.originRequest, defaults);
  const chosenName = options.matchSNItoHost ? "*" : options.originServerName;
  const verify = {
    caFile: String(options.caPool) || undefined,
    ownIssuer: /OU=CloudFlare Origin SSL/,
    fix: "In the route's originRequest, set originServerName to a name of the certificate and caPool to its CA, or set noTLSVerify: true to accept any.",
  };
  const serverName = typeof chosenName === "string" && chosenName !== "" ? chosenName : endpointOf(service)?.host;
  const nameFix = "In the route's originRequest, set originServerName to a name that the backend serves.";
  return { tls, fix, serverName, nameFix, verify: options.noTLSVerify ? undefined : verify };
}

/** `tidy` is what the connector does to a path before it picks a rule. */
export function matchIn(
  tunnel: string,
  kind: string,
  ingress: Ingress,
  url: string,
  tidy = (path: string): string => path,
): RouteMatch {
  const request = parseRequest(url);
  const broken = ingress.rules.find(({ path }) => patternError(path));
  if (broken) {
    const message = `cloudflared would not start: the path of ${scopeName(broken)} is not an RE2 expression.`;
    throw new Failure("invalid_input", message, "tunnel_validate lists every fault.");
  }
  const index = findRule(ingress.rules, { ...request, path: tidy(request.path) });
  const route = routesOf(tunnel, kind, ingress)[index];
  return route ? { route, forwardedPath: request.rawPath, details: { index } } : {};
}

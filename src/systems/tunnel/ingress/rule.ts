import { Failure } from "../../../errors.js";
import { normalizeHost } from "../../../formats/address.js";
import { isRecord } from "../../../formats/data.js";
import { registerSecret } from "../../../secrets/scrub.js";

export type Mapping = Record<string, unknown>;

/** What a rule matches. Empty means anything; `path` is a regular expression. */
export interface Scope {
  hostname: string;
  path: string;
}

export interface Rule extends Scope {
  service: string;
  originRequest: Mapping;
  /** As written, with the keys that we do not know. */
  entry: Mapping;
}

export interface Ingress {
  rules: Rule[];
  /** The top-level `originRequest`. */
  defaults: Mapping;
}

export const CATCH_ALL = { service: "http_status:404" };

function textOf(value: unknown): string {
  return typeof value === "string" || typeof value === "number" || typeof value === "boolean" ? String(value) : "";
}

export function mappingOf(value: unknown): Mapping {
  return isRecord(value) ? value : {};
}

/** Reads any entry, so that a broken rule can still be listed, reported and removed. */
export function ruleOf(written: unknown): Rule {
  const entry = mappingOf(written);
  const hostname = textOf(entry.hostname);
  const service = textOf(entry.service);
  registerSecret(/\/\/[^/:@]*:([^/@]+)@/.exec(service)?.[1] ?? "");
  return {
    hostname: hostname === "*" ? "" : hostname,
    path: textOf(entry.path),
    service,
    originRequest: mappingOf(entry.originRequest),
    entry,
  };
}

/** The ingress of a whole configuration. `place` is for the error. Like cloudflared, it skips an empty item. */
export function ingressOf(config: Mapping, place: string): Ingress {
  const list = config.ingress ?? [];
  if (!Array.isArray(list)) {
    throw new Failure("invalid_input", `${place}: "ingress" must be a list; start each rule with "- ".`);
  }
  return { rules: list.filter((item) => item !== null).map(ruleOf), defaults: mappingOf(config.originRequest) };
}

export function isCatchAll({ hostname, path }: Scope): boolean {
  return hostname === "" && path === "";
}

/** One spelling for each host pattern: lower case and punycode. */
export function canonicalHost(hostname: string): string {
  if (hostname === "*") return "";
  if (/^[a-z\d*.-]*[a-z]$/.test(hostname)) return hostname;
  const wildcard = hostname.startsWith("*.") ? "*." : "";
  const name = normalizeHost(hostname.slice(wildcard.length));
  return name ? wildcard + name : hostname;
}

export function scopeOf({ hostname, path }: Scope): Scope {
  return { hostname: canonicalHost(hostname), path };
}

/** A host pattern for a new rule. */
export function parseHostname(given: string): string {
  const hostname = canonicalHost(given.trim());
  const valid = /^(\*\.)?((?!-)[a-z\d_-]{1,63}(?<!-)\.)+[a-z][a-z\d-]*$/;
  if (given === "*" || (hostname.length <= 253 && valid.test(hostname))) return hostname;
  const hint = 'Give a public name such as "app.example.com" or "*.example.com", without a scheme, port or path.';
  throw new Failure("invalid_input", `"hostname": ${JSON.stringify(given.slice(0, 300))} is not a host name.`, hint);
}

/** Go's YAML reader also takes the older spellings of true. */
export function isOn(flag: unknown): boolean {
  return flag === true || (typeof flag === "string" && /^([yY]|[yY]es|YES|[oO]n|ON)$/.test(flag));
}

/** The team and audiences of the rule's Access check. Only a rule's own `access` turns the check on. */
export function accessOf({ originRequest }: Rule): { team: string; audiences: string[] } | undefined {
  const { required, teamName, audTag } = mappingOf(originRequest.access);
  if (!isOn(required)) return undefined;
  return {
    team: textOf(teamName),
    audiences: Array.isArray(audTag) ? audTag.filter((tag) => tag !== null).map(textOf) : [],
  };
}

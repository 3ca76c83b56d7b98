import { z } from "zod";
import { type DataPath, describePath, isRecord } from "../../../formats/data.js";
import { type Fault, problemsOf } from "../../../formats/validation.js";
import type { Findings } from "../provider.js";
import { goInteger, goText } from "./go-values.js";
import { punycodeOf } from "./match.js";
import { shadowsIn } from "./order.js";
import { type Dialect, isCidr, STORED_ORIGIN_REQUEST } from "./origin-request.js";
import { literalStart, patternError, patternForPrefix } from "./path-pattern.js";
import { scopeName } from "./routes.js";
import {
  accessOf,
  type Ingress,
  isCatchAll,
  isOn,
  type Mapping,
  mappingOf,
  type Rule,
  scopeOf,
  canonicalHost,
} from "./rule.js";
import { readService, serviceDoubt, serviceInEffect } from "./service.js";

/** An error is what cloudflared refuses; a warning is what it accepts and then gets wrong. */
const error = (path: DataPath, message: string): Fault => ({ level: "error", path, message });
const warning = (path: DataPath, message: string): Fault => ({ level: "warning", path, message });

function ruleSchema(dialect: Dialect): z.ZodType {
  const text = goText.nullish();
  const originRequest = STORED_ORIGIN_REQUEST[dialect].nullish();
  return z.strictObject({
    hostname: text,
    path: text,
    service: text,
    originRequest,
    ...(dialect === "api" ? { id: text } : {}),
  });
}

const RULE_SCHEMAS = { file: ruleSchema("file"), api: ruleSchema("api") };

export function shapeFindings(schema: z.ZodType, data: unknown, at: DataPath): Fault[] {
  const result = schema.safeParse(data);
  if (result.success) return [];
  return problemsOf(schema, data, result.error, "key").map(({ path, message, code }) =>
    code === "unknown_key"
      ? warning([...at, ...path], `${message} cloudflared ignores it.`)
      : error([...at, ...path], message),
  );
}

/** Why an expression may not match what its writer meant. */
export function pathAdvice(pattern: string): string | undefined {
  const { anchored, literal } = literalStart(pattern.replace(/^\(\?[a-zA-Z]+\)/, ""));
  const stem = patternForPrefix(pattern.replace(/^\^/, "").replace(/\/?\*.*$/, ""));
  const example = stem ? `; for that path and all below it, write "${stem}"` : "";
  if (/\/\*/.test(pattern))
    return `looks like a glob, but is a regular expression, where "/*" means any number of slashes${example}.`;
  // "\.png$" is meant to match anywhere.
  const rooted = literal.startsWith("/") || /^[\w/-]+$/.test(pattern);
  if (anchored || !rooted || literal === "/") return undefined;
  const prefix = patternForPrefix(literal.replace(/^\/?/, "/"));
  const fix = pattern === literal && prefix ? `write "${prefix}"` : 'start it with "^"';
  return `is not anchored, so it also matches in the middle of a path, as in /x${literal.replace(/^\/?/, "/")}; ${fix}.`;
}

function hostFindings({ hostname }: Rule, at: DataPath): Fault[] {
  if (/^(\[[^[\]]*\]|[^:[\]]*):[^:[\]]*$/.test(hostname))
    return [error(at, `"hostname" cannot have a port or a scheme.`)];
  if (hostname.lastIndexOf("*") > 0) return [error(at, `"hostname" can have "*" only as its first character.`)];
  const canonical = canonicalHost(hostname);
  if (/^\*[^.]|[\s/:${}]/.test(hostname)) {
    return [
      warning(at, `"${hostname}" matches no request; write a name such as "app.example.com" or "*.example.com".`),
    ];
  }
  return punycodeOf(hostname) === canonical
    ? []
    : [warning(at, `"${hostname}" matches no request; write "${canonical}".`)];
}

function serviceFindings(rule: Rule, defaults: Mapping, at: DataPath): Fault[] {
  const service = readService(serviceInEffect(rule, defaults));
  if (service.type === "invalid") {
    return [error(at, rule.service === "" ? `"service" is required.` : `"service" ${service.reason}.`)];
  }
  const doubt = serviceDoubt(service);
  return doubt ? [warning(at, `"service" ${doubt.replace(/(?<!\?)$/, ".")}`)] : [];
}

/** cloudflared refuses a faulty entry only on a rule whose service is socks-proxy. Elsewhere it skips it. */
function ipRuleFindings({ service, originRequest: { ipRules } }: Rule, at: DataPath): Fault[] {
  const found = service === "socks-proxy" ? error : warning;
  return (Array.isArray(ipRules) ? ipRules : []).flatMap((entry: unknown, index) => {
    if (!isRecord(entry)) return [];
    const ports = (Array.isArray(entry.ports) ? entry.ports : []).map(goInteger);
    const mask = 'Each of "ipRules" needs a "prefix" with its mask, such as "10.0.0.0/24" or "10.0.0.5/32".';
    if (!isCidr(entry.prefix)) return [found([...at, index, "prefix"], mask)];
    const outside = ports.some((port = 1) => port < 1 || port > 65_535);
    return outside ? [found([...at, index, "ports"], 'The "ports" of "ipRules" must be from 1 to 65535.')] : [];
  });
}

function accessFindings(rule: Rule, defaults: Mapping, at: DataPath): Fault[] {
  const access = accessOf(rule);
  if (access?.team === "" && access.audiences.length > 0) return [error(at, `"access" needs a "teamName".`)];
  if (access) return access.audiences.length > 0 ? [] : [warning(at, `"access" has no "audTag", so no one passes.`)];
  if (isRecord(rule.originRequest.access) && rule.originRequest.access.required === undefined) {
    return [warning(at, `"access" checks nothing without "required: true".`)];
  }
  const expected = isOn(mappingOf(defaults.access).required) && readService(rule.service).type !== "status";
  return expected ? [warning(at, `The top-level "access" does not protect this rule; give the rule its own.`)] : [];
}

function ruleFindings(rule: Rule, index: number, defaults: Mapping, dialect: Dialect): Fault[] {
  const at = ["ingress", index];
  const fault = patternError(rule.path);
  const advice = pathAdvice(rule.path);
  const notGlob = rule.path.includes("*") ? " It is not a glob." : "";
  return [
    ...shapeFindings(RULE_SCHEMAS[dialect], rule.entry, at),
    ...hostFindings(rule, [...at, "hostname"]),
    ...(fault ? [error([...at, "path"], `"path" is not an RE2 expression: ${fault}.${notGlob}`)] : []),
    ...(advice && !fault ? [warning([...at, "path"], `The path "${rule.path}" ${advice}`)] : []),
    ...serviceFindings(rule, defaults, [...at, "service"]),
    ...ipRuleFindings(rule, [...at, "originRequest", "ipRules"]),
    ...accessFindings(rule, defaults, [...at, "originRequest", "access"]),
  ];
}

function orderFindings(rules: readonly Rule[]): Fault[] {
  const scopes = rules.map(scopeOf);
  const shadows = shadowsIn(scopes, (other) => !isCatchAll(other));
  return scopes.flatMap((scope, index) => {
    const at = ["ingress", index];
    const last = index === scopes.length - 1;
    if (isCatchAll(scope)) {
      const fix = 'tunnel_route_remove with hostname "*" removes it.';
      return last ? [] : [error(at, `This rule matches everything, so it must be the last. ${fix}`)];
    }
    const shadow = scopes[shadows[index] ?? -1];
    const message = `${scopeName(scope)} never matches: it is shadowed by the earlier rule ${scopeName(shadow ?? scope)}.`;
    return [
      ...(shadow ? [warning(at, `${message} Move it above that rule, or remove it.`)] : []),
      ...(last ? [error(at, 'The last rule must be a catch-all, such as "- service: http_status:404".')] : []),
    ];
  });
}

export function lintIngress({ rules, defaults }: Ingress, dialect: Dialect): Fault[] {
  return [
    ...(rules.length === 0 ? [warning(["ingress"], "There are no ingress rules; add one with tunnel_route_add.")] : []),
    ...shapeFindings(STORED_ORIGIN_REQUEST[dialect], defaults, ["originRequest"]),
    ...rules.flatMap((rule, index) => ruleFindings(rule, index, defaults, dialect)),
    ...orderFindings(rules),
  ];
}

/** `placeOf` says where a finding is; by default, in which rule. */
export function toFindings(
  findings: readonly Fault[],
  placeOf: (path: DataPath) => string = (path) => describePath(path.slice(0, 2)),
): Findings {
  const at = (wanted: Fault["level"]): string[] =>
    findings.filter(({ level }) => level === wanted).map(({ path, message }) => `${placeOf(path)}: ${message}`);
  return { errors: at("error"), warnings: at("warning") };
}

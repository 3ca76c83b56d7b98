import type { Context } from "../../../../../changes/context.js";
import type { Step } from "../../../../../changes/step.js";
import { Failure } from "../../../../../errors.js";
import { canonicalJson } from "../../../../../formats/data.js";
import { coversHost, coversPath } from "../../../../../routes/match.js";
import { stepsOf, withItem } from "../../../../route-source.js";
import { findRule } from "../../../ingress/match.js";
import { literalStart, matchesPath, patternForPrefix } from "../../../ingress/path-pattern.js";
import { accessOf, canonicalHost, type Rule } from "../../../ingress/rule.js";
import type { PlannedRoute } from "../../../provider.js";
import { accountOf } from "../account.js";
import { type Application, domainsOf, isOwn, listApplications, ownName, type Policy } from "./api.js";
import { applicationKind, policyKind } from "./kinds.js";

/** Stands for the name or path segment that a wildcard matches, and that no application names. */
const ANY = "zz-any";

interface Destination {
  application: Application;
  host: string;
  /** Empty for the whole host. */
  path: string;
}

/** The most specific first, which is the one that applies: an exact host, then the longest path. */
function destinationsOf(applications: readonly Application[]): Destination[] {
  const all = applications.flatMap((application) =>
    domainsOf(application).map((domain) => {
      const [, host = "", path = ""] = /^([^/]*)(.*)$/s.exec(domain) ?? [];
      return { application, host: canonicalHost(host.toLowerCase()), path: path.replace(/^\/\*$|\/$/, "") };
    }),
  );
  const exact = ({ host }: Destination): number => Number(!host.includes("*"));
  return all.toSorted((a, b) => exact(b) - exact(a) || b.host.length - a.host.length || b.path.length - a.path.length);
}

function expression(pattern: string, wildcard: string): string {
  return pattern.replace(/[\\.+?()|[\]{}^$]/g, "\\$&").replaceAll("*", wildcard);
}

/** In Access, a host's wildcard stays within one label, and a path's spans segments. */
function guardsHost({ host: pattern }: Destination, host: string): boolean {
  return pattern === host || (pattern.includes("*") && matchesPath(`^${expression(pattern, "[^.]*")}$`, host));
}

function guardsPath({ path: pattern }: Destination, path: string): boolean {
  return pattern === "" || matchesPath(`^${expression(pattern, ".*")}(/|$)`, path);
}

function takesEveryone({ include, require, exclude }: Policy): boolean {
  return Boolean(include?.some((rule) => "everyone" in rule)) && !require?.length && !exclude?.length;
}

/** Undefined when the application lets everyone through without a login. */
function protectionOf({ application: { name, policies }, host }: Destination, wildcard: boolean): string | undefined {
  const open = (policies ?? []).filter(takesEveryone).map(({ decision }) => decision);
  if (open.includes("bypass") || open.includes("non_identity")) return undefined;
  const limits = [open.includes("allow") && "for anyone who logs in", wildcard && "on one level of subdomains"];
  return [`Cloudflare Access (${name || host})`, ...limits.filter(Boolean)].join(" ");
}

/** Who passes, as texts that the exposure diff compares. */
function membersOf({ policies }: Application): string[] {
  return (policies ?? [])
    .filter(({ decision }) => decision !== "deny")
    .flatMap(({ decision, include, require, exclude }) =>
      (include ?? []).map((rule) => canonicalJson([decision, rule, require ?? [], exclude ?? []])),
    );
}

function guarded<R extends PlannedRoute>(route: R, destination: Destination | undefined, wildcard: boolean): R {
  const protection = destination && protectionOf(destination, wildcard);
  if (!protection) return route;
  const { routing } = route;
  const checks = { ...routing?.checks, "Access application": membersOf(destination.application) };
  return { ...route, protection: route.protection ?? protection, ...(routing && { routing: { ...routing, checks } }) };
}

/** The path that every request of a route starts with. */
function commonPath({ path, pathRegex = "" }: PlannedRoute): string {
  const { anchored, literal } = literalStart(pathRegex);
  return path ?? (anchored ? literal.replace(/[^/]*$/, "") || "/" : "/");
}

/** Adds to each route what guards it at Cloudflare's edge. Without `applications`, that is unknown. */
export function withAccess<R extends PlannedRoute>(
  routes: readonly R[],
  applications: readonly Application[] | undefined,
): R[] {
  if (!applications) return routes.map((route) => ({ ...route, protectionUnknown: !route.protection || undefined }));
  const destinations = destinationsOf(applications);
  const scopes = routes.map(({ hostname = "", path, pathRegex }) => ({
    hostname: hostname === "*" ? "" : hostname,
    path: pathRegex ?? (path && patternForPrefix(path)) ?? "",
  }));
  const guardAt = (host: string, path: string): Destination | undefined =>
    destinations.find(
      (each) => guardsHost(each, host.replaceAll("*", ANY)) && guardsPath(each, path.replaceAll("*", ANY)),
    );
  return routes.map((route, index) => {
    if (route.service.startsWith("http_status:")) return route;
    const [hostname, path] = [scopes[index]?.hostname ?? "", commonPath(route)];
    const whole = guarded(route, guardAt(hostname, path), hostname.includes("*"));
    // An application for one host of a wildcard, or for one path, guards only a part of the route.
    const parts = new Map<string, R>();
    for (const destination of destinations) {
      const host = hostname.includes("*") || hostname === "" ? destination.host : hostname;
      if (!coversHost(hostname, host) || !guardsHost(destination, host)) continue;
      const below = destination.path !== "" && coversPath(path, destination.path) ? destination.path : path;
      const request = { host: host.replaceAll("*", ANY), path: below.replaceAll("*", ANY) };
      if (findRule(scopes, request) !== index || guardAt(host, below) !== destination) continue;
      const prefix = below.replace(/\/?\*$/, "") || "/";
      const entry = `https://${host}${below === "/" ? "" : below}`;
      const plain = !host.slice(1).includes("*") && !/^\*[^.]/.test(host) && !prefix.includes("*");
      const scope = {
        entry,
        hostname: plain ? host : undefined,
        path: prefix === "/" ? undefined : prefix,
        pathRegex: undefined,
      };
      const part = guarded({ ...route, ...scope }, destination, host.includes("*"));
      if (entry !== route.entry && (part.protection !== whole.protection || parts.size > 0)) parts.set(entry, part);
    }
    return parts.size > 0 ? { ...whole, parts: [...parts.values()] } : whole;
  });
}

/** The account's applications. Undefined when the token may not list them, or Cloudflare does not answer in time. */
export async function readApplications(
  tunnel: string,
  { instance, signal }: Context,
  patienceMs = 15_000,
): Promise<Application[] | undefined> {
  const timed = AbortSignal.any([AbortSignal.timeout(patienceMs), ...(signal ? [signal] : [])]);
  try {
    return await listApplications(await accountOf(instance, tunnel), timed);
  } catch (error) {
    if (error instanceof Failure || timed.aborted) return undefined;
    throw error;
  }
}

export function applicationsAfter(
  applications: Application[] | undefined,
  steps: readonly Step[],
): Application[] | undefined {
  const policies = new Map(stepsOf(steps, policyKind).map(({ ref, after }) => [ownName(ref.domain), after]));
  const planned = (policy: Policy): Policy[] => {
    const after = policies.get(policy.name ?? "");
    return after === null ? [] : [after ?? policy];
  };
  return (
    applications &&
    stepsOf(steps, applicationKind)
      .reduce((list, { ref, after }) => withItem(list, (each) => isOwn(each, ref.domain), after), applications)
      .map((application) => ({ ...application, policies: application.policies?.flatMap(planned) }))
  );
}

/** Rules whose Access check names no application of the account, so that nobody passes it. */
export function orphanedChecks(rules: readonly Rule[], applications: readonly Application[]): Rule[] {
  const tags = new Set(applications.map(({ aud }) => aud));
  return rules.filter((rule) => accessOf(rule)?.audiences.every((tag) => !tags.has(tag)));
}

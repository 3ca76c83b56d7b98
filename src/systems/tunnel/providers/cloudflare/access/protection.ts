import type { Context } from "../../../../../changes/context.js";
import { type Step, stepsOf } from "../../../../../changes/step.js";
import { attempt, Failure } from "../../../../../errors.js";
import { coversHost, coversPath } from "../../../../../routes/match.js";
import { withItem } from "../../../../route-source.js";
import { ruleFinder } from "../../../ingress/match.js";
import { literalStart, matchesPath, patternForPrefix, prefixOf } from "../../../ingress/path-pattern.js";
import { canonicalHost, type Scope } from "../../../ingress/rule.js";
import type { PlannedRoute, Route } from "../../../provider.js";
import { type Account, accountOf } from "../account.js";
import { admissionOf, type Groups, membersOf, namesGroup } from "./admission.js";
import {
  type Application,
  domainsOf,
  isOwn,
  listApplications,
  listGroups,
  type Organization,
  ownName,
  type Policy,
  readOrganization,
} from "./api.js";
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

/** What the token can see of an account's Access. */
export interface AccessView {
  applications: readonly Application[];
  groups: Groups;
}

/** Undefined when the application lets strangers through without a login. */
function protectionOf({ application, host }: Destination, groups: Groups, wildcard: boolean): string | undefined {
  const admission = admissionOf(application, groups);
  if (admission === "no_login") return undefined;
  const limits = [admission === "any_login" && "for anyone who logs in", wildcard && "on one level of subdomains"];
  return [`Cloudflare Access (${application.name || host})`, ...limits.filter(Boolean)].join(" ");
}

function guarded<R extends PlannedRoute>(route: R, { destination, host }: Stretch, groups: Groups): R {
  const protection = destination && protectionOf(destination, groups, host.includes("*"));
  if (!protection) return route;
  const { routing } = route;
  const checks = { ...routing?.checks, "Access application": membersOf(destination.application.policies) };
  return { ...route, protection: route.protection ?? protection, ...(routing && { routing: { ...routing, checks } }) };
}

/** The path that every request of a rule starts with. */
function commonPath(pattern: string): string {
  const { anchored, literal } = literalStart(pattern);
  return prefixOf(pattern) ?? (anchored ? literal.replace(/[^/]*$/, "") || "/" : "/");
}

function guardAt(destinations: readonly Destination[], host: string, path: string): Destination | undefined {
  return destinations.find(
    (each) => guardsHost(each, host.replaceAll("*", ANY)) && guardsPath(each, path.replaceAll("*", ANY)),
  );
}

/** The application that guards a rule, leaving aside those for a part of it. */
export function applicationAt({ applications }: AccessView, { hostname, path }: Scope): Application | undefined {
  return guardAt(destinationsOf(applications), hostname, commonPath(path))?.application;
}

/** Some of a rule's requests, and what guards them at the edge. */
export interface Stretch {
  host: string;
  path: string;
  destination?: Destination;
}

/** For each rule: the whole, and then each host of its wildcard and each path below it that has its own application. */
export function stretchesOf(scopes: readonly Scope[], { applications }: AccessView): [Stretch, ...Stretch[]][] {
  const destinations = destinationsOf(applications);
  const findRule = ruleFinder(scopes);
  return scopes.map(({ hostname, path: pattern }, index) => {
    const path = commonPath(pattern);
    const parts = destinations.flatMap((destination) => {
      const host = hostname.includes("*") || hostname === "" ? destination.host : hostname;
      if (!coversHost(hostname, host) || !guardsHost(destination, host)) return [];
      const below = destination.path !== "" && coversPath(path, destination.path) ? destination.path : path;
      const request = { host: host.replaceAll("*", ANY), path: below.replaceAll("*", ANY) };
      const applies = findRule(request) === index && guardAt(destinations, host, below) === destination;
      return applies ? [{ host, path: below, destination }] : [];
    });
    return [{ host: hostname, path, destination: guardAt(destinations, hostname, path) }, ...parts];
  });
}

function scopeOfRoute({ hostname = "", path, pathRegex }: PlannedRoute): Scope {
  return { hostname: hostname === "*" ? "" : hostname, path: pathRegex ?? (path && patternForPrefix(path)) ?? "" };
}

/** Adds to each route what guards it at Cloudflare's edge. Without `view`, that is unknown. */
export function withAccess<R extends PlannedRoute>(routes: readonly R[], view: AccessView | undefined): R[] {
  if (!view) return routes.map((route) => ({ ...route, protectionUnknown: !route.protection || undefined }));
  const stretches = stretchesOf(routes.map(scopeOfRoute), view);
  return routes.map((route, index) => {
    const [all, ...some] = stretches[index] ?? [];
    if (!all || route.service.startsWith("http_status:")) return route;
    const whole = guarded(route, all, view.groups);
    const parts = new Map<string, R>();
    for (const stretch of some) {
      const { host, path } = stretch;
      const prefix = path.replace(/\/?\*$/, "") || "/";
      const entry = `https://${host}${path === "/" ? "" : path}`;
      const plain = !host.slice(1).includes("*") && !/^\*[^.]/.test(host) && !prefix.includes("*");
      const scope = {
        entry,
        hostname: plain ? host : undefined,
        path: prefix === "/" ? undefined : prefix,
        pathRegex: undefined,
        match:
          plain && route.match ? { router: route.match.router, by: route.match.by, host, path: prefix } : undefined,
      };
      const part = guarded({ ...route, ...scope }, stretch, view.groups);
      if (entry !== route.entry && (part.protection !== whole.protection || parts.size > 0)) parts.set(entry, part);
    }
    return parts.size > 0 ? { ...whole, parts: [...parts.values()] } : whole;
  });
}

/** Undefined when the token may not read it, or Cloudflare does not answer in time. */
export async function ifReadable<T>(
  tunnel: string,
  { instance, signal }: Context,
  read: (account: Account, signal: AbortSignal) => Promise<T>,
  patienceMs = 15_000,
): Promise<T | undefined> {
  const timed = AbortSignal.any([AbortSignal.timeout(patienceMs), ...(signal ? [signal] : [])]);
  try {
    return await read(await accountOf(instance, tunnel), timed);
  } catch (error) {
    if (error instanceof Failure || timed.aborted) return undefined;
    throw error;
  }
}

export function readAccess(tunnel: string, context: Context, patienceMs?: number): Promise<AccessView | undefined> {
  const read = async (account: Account, signal: AbortSignal): Promise<AccessView> => {
    const applications = await listApplications(account, signal);
    const groups = applications.some(namesGroup) ? await attempt(() => listGroups(account, signal)) : undefined;
    return { applications, groups: groups instanceof Map ? groups : new Map() };
  };
  return ifReadable(tunnel, context, read, patienceMs);
}

export function accessAfter(view: AccessView | undefined, steps: readonly Step[]): AccessView | undefined {
  if (!view) return undefined;
  const policies = new Map(stepsOf(steps, policyKind).map(({ ref, after }) => [ownName(ref.domain), after]));
  const planned = (policy: Policy): Policy[] => {
    const after = policies.get(policy.name ?? "");
    return after === null ? [] : [after ?? policy];
  };
  const applications = stepsOf(steps, applicationKind)
    .reduce((list, { ref, after }) => withItem(list, (each) => isOwn(each, ref.domain), after), [...view.applications])
    .map((application) => ({ ...application, policies: application.policies?.flatMap(planned) }));
  return { ...view, applications };
}

/** An account can have Cloudflare refuse every request that no application matches. */
export function blockedReason(
  organization: Organization | undefined,
  stretches: readonly Stretch[],
): string | undefined {
  const host = stretches[0]?.host;
  if (!host || !organization?.deny_unmatched_requests || stretches.some(({ destination }) => destination))
    return undefined;
  const exempt = organization.deny_unmatched_requests_exempted_zone_names ?? [];
  if (exempt.some((zone) => `.${host}`.endsWith(`.${canonicalHost(zone)}`))) return undefined;
  return `Cloudflare blocks ${host} with error 1050: the account requires an Access application for every name, and the token sees none for it. Give the route "access", or exempt its zone at Cloudflare.`;
}

/** The routes with their protection, and marked where Cloudflare lets no request through. */
export async function protectedRoutes(tunnel: string, routes: readonly Route[], context: Context): Promise<Route[]> {
  const [view, organization] = await Promise.all([
    readAccess(tunnel, context),
    ifReadable(tunnel, context, readOrganization),
  ]);
  const stretches = view && organization?.deny_unmatched_requests ? stretchesOf(routes.map(scopeOfRoute), view) : [];
  return withAccess(routes, view).map((route, index) => {
    const problem = blockedReason(organization, stretches[index] ?? []);
    return problem ? { ...route, live: false, problem } : route;
  });
}

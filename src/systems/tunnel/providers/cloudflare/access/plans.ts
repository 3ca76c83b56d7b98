import { z } from "zod";
import { sameState } from "../../../../../changes/kind.js";
import type { Draft } from "../../../../../changes/plan/draft.js";
import { Failure } from "../../../../../errors.js";
import { covers } from "../../../ingress/order.js";
import { patternForPrefix, prefixOf } from "../../../ingress/path-pattern.js";
import { plannedRules, type RulePlanning } from "../../../ingress/plans.js";
import { scopeName } from "../../../ingress/routes.js";
import type { RuleRef } from "../../../ingress/rule-edits.js";
import { accessOf, type Mapping, mappingOf, type Rule, type Scope, scopeOf } from "../../../ingress/rule.js";
import { parseArgument } from "../../../route-input.js";
import { parsePathPrefix } from "../../../route-target.js";
import { accountOf } from "../account.js";
import { admissionOf } from "./admission.js";
import { type Application, domainsOf, listApplications, ownName, type Policy, teamNameOf } from "./api.js";
import { applicationKind, policyKind } from "./kinds.js";
import { type AccessView, applicationAt } from "./protection.js";
import type { AccessRef } from "./sessions.js";
import { applicationIn, placeholderFor, taggedApplications } from "./tags.js";

const lowerCase = (text: string): string => text.trim().toLowerCase();
const allowed = z
  .strictObject({
    emails: z
      .array(z.string().transform(lowerCase).pipe(z.email('expected an address such as "ann@example.com"')))
      .max(1000)
      .default([]),
    emailDomains: z
      .array(
        z
          .string()
          .transform((domain) => lowerCase(domain).replace(/^\*?@/, ""))
          .pipe(z.string().regex(/^([a-z\d-]{1,63}\.)+[a-z\d-]{2,63}$/, 'expected a domain such as "example.com"')),
      )
      .max(1000)
      .default([]),
  })
  .refine(
    ({ emails, emailDomains }) => emails.length + emailDomains.length > 0,
    'give "emails" or "emailDomains", or nobody could log in',
  );

/** Undefined for a rule that no application can match: a catch-all, or an expression. */
function domainOf({ hostname, path }: Scope): string | undefined {
  const prefix = path === "" ? "" : prefixOf(path);
  return hostname === "" || prefix === undefined ? undefined : hostname + prefix;
}

function scopeOfDomain(domain: string): Scope {
  const [, hostname = "", path] = /^([^/]*)(\/.*)?$/.exec(domain) ?? [];
  return { hostname, path: (path && patternForPrefix(path)) ?? "" };
}

function domainIn(application: string): string {
  return application.replace(/^netwright | \(\d+\)$/g, "");
}

/** The domains of the applications of ours that a rule's check names. */
function checkedDomains(rule: Rule): string[] {
  return (accessOf(rule)?.audiences ?? []).flatMap((tag) => applicationIn(tag) ?? []).map(domainIn);
}

/** The e-mail rules are replaced. Any other that the owner has added, such as a group, stays. */
function policyFor(
  domain: string,
  { emails, emailDomains }: z.output<typeof allowed>,
  existing: Policy | null,
): Policy {
  const include = [
    ...[...new Set(emails)].toSorted().map((email) => ({ email: { email } })),
    ...[...new Set(emailDomains)].toSorted().map((each) => ({ email_domain: { domain: each } })),
    ...(existing?.include ?? []).filter((rule) => !("email" in rule || "email_domain" in rule)),
  ];
  return { ...existing, name: ownName(domain), decision: "allow", include };
}

/** A rule may still name an application that was deleted. A new one takes another name, so that the rule is written again. */
function freeName(rules: readonly Rule[], domain: string): string {
  const used = new Set(rules.flatMap((rule) => accessOf(rule)?.audiences ?? []));
  for (let count = 1; ; count++) {
    const name = ownName(domain) + (count > 1 ? ` (${count})` : "");
    if (!used.has(placeholderFor(name))) return name;
  }
}

/**
 * Stages the policy and the application of a route, and returns the `originRequest.access` that checks its tokens.
 * With `isRepeat`, the route exists and was asked to be added, so who may pass must not change.
 */
export async function planAccess(
  planning: RulePlanning,
  route: RuleRef,
  given: unknown,
  isRepeat: boolean,
): Promise<Mapping> {
  const { tunnel, draft, context } = planning;
  const who = parseArgument("access", allowed, given);
  const domain = domainOf(route);
  if (domain === undefined || domain.length > 400) {
    const message =
      '"access" needs a host name, with or without a plain "path": an application cannot match a catch-all or an expression.';
    throw new Failure("invalid_input", message);
  }
  parsePathPrefix(prefixOf(route.path));
  const ref = { tunnel, domain };
  const account = await accountOf(context.instance, tunnel);
  const [present, existing] = [await draft.read(policyKind, ref), await draft.read(applicationKind, ref)];
  if (!existing) {
    const rival = (await listApplications(account, context.signal)).find(
      (each) =>
        !each.name?.startsWith(ownName(domain)) && domainsOf(each).some((own) => own.replace(/\/\*?$/, "") === domain),
    );
    if (rival) {
      const hint = `Leave "access" out: it guards the route already. For the connector's check too, give originRequest.access with audTag: ["${rival.aud}"].`;
      throw new Failure(
        "conflict",
        `The Access application "${rival.name}" has ${domain}, and netwright did not make it.`,
        hint,
      );
    }
  }
  const policy = policyFor(domain, who, present);
  if (isRepeat && present && !sameState(policyKind, present, policy)) {
    throw new Failure(
      "conflict",
      `${domain} is there already, and lets others in.`,
      "Change it with tunnel_route_update.",
    );
  }
  const name = existing?.name ?? freeName(plannedRules(planning), domain);
  const policies = existing?.policies ?? [];
  await draft.set(policyKind, ref, policy);
  await draft.set(applicationKind, ref, {
    ...(existing ?? { name, type: "self_hosted", domain, destinations: [{ type: "public", uri: domain }] }),
    policies: policies.some((each) => each.name === policy.name) ? policies : [...policies, policy],
  });
  return { required: true, teamName: await teamNameOf(account, context.signal), audTag: [placeholderFor(name)] };
}

/** The tag by which a planned rule names an application. */
export function tagOf({ name, aud }: Application): string {
  const placeholder = placeholderFor(name ?? "");
  return applicationIn(placeholder) ? placeholder : (aud ?? "");
}

/**
 * The check for a new route that takes its requests from a route with an application of ours. With a check, it closes
 * when an undo or a lease deletes the application. Tokens come from the most specific application, which may be another.
 */
export function inheritedCheck(
  planning: RulePlanning,
  route: RuleRef,
  view: AccessView | undefined,
): { access?: Mapping; warning: string } | undefined {
  const from = plannedRules(planning).find((rule) => {
    const scope = scopeOf(rule);
    return scope.hostname === route.hostname && scope.path !== route.path && covers(scope, route);
  });
  if (!from || checkedDomains(from).length === 0) return undefined;
  const access = mappingOf(from.originRequest.access);
  const nearest = view && applicationAt(view, route);
  const isOther = nearest && domainsOf(nearest).every((domain) => !checkedDomains(from).includes(domain));
  // One for a wildcard is found only when the token cannot see that route's own.
  if (!isOther || !domainsOf(nearest).some((domain) => scopeOfDomain(domain).hostname === route.hostname))
    return {
      access,
      warning: `It is behind the Access application of ${scopeName(from)}, and gets that route's check.`,
    };
  if (admissionOf(nearest, view.groups) === "no_login")
    return { warning: `The Access application "${nearest.name}" asks for no login there, so the route gets no check.` };
  return {
    access: { ...access, audTag: [tagOf(nearest)] },
    warning: `It is behind the Access application "${nearest.name}", and gets a check for that.`,
  };
}

function routesBehind(planning: RulePlanning, domain: string): Rule[] {
  return plannedRules(planning).filter((rule) => {
    const own = checkedDomains(rule);
    return own.includes(domain) || (own.length === 0 && covers(scopeOfDomain(domain), scopeOf(rule)));
  });
}

async function stageDeletion(draft: Draft, ref: AccessRef): Promise<string[]> {
  const [existing, policy] = [await draft.read(applicationKind, ref), await draft.read(policyKind, ref)];
  if (existing && domainsOf(existing).some((domain) => domain !== ref.domain)) {
    return [`The Access application of ${ref.domain} stays, because it guards other names too.`];
  }
  await draft.set(applicationKind, ref, null);
  if ((policy?.app_count ?? 0) <= Number(existing !== null)) await draft.set(policyKind, ref, null);
  return [];
}

/** For `access: null`, once the rule's check is staged as gone. Returns warnings. */
export async function planOpening(planning: RulePlanning, route: RuleRef): Promise<string[]> {
  const domain = domainOf(route);
  if (domain === undefined) return [];
  const others = plannedRules(planning).filter((rule) => checkedDomains(rule).includes(domain));
  if (others.length > 0) {
    const message = `The Access application of ${domain} also guards ${others.map(scopeName).join(", ")}.`;
    throw new Failure("conflict", message, 'Give those routes their own "access", or "access": null, first.');
  }
  return stageDeletion(planning.draft, { tunnel: planning.tunnel, domain });
}

/** After a removal: deletes each application of ours on that host that has no route left. Returns warnings. */
export async function planAccessSweep(planning: RulePlanning, { hostname }: RuleRef): Promise<string[]> {
  const { tunnel, draft, context } = planning;
  const staged = draft.staged(applicationKind).flatMap(({ ref }) => (ref.tunnel === tunnel ? ref.domain : []));
  const domains = new Set([...(await taggedApplications(context.instance)).map(domainIn), ...staged]);
  const warnings: string[] = [];
  for (const domain of [...domains].filter((each) => scopeOfDomain(each).hostname === hostname)) {
    const behind = routesBehind(planning, domain);
    if (behind.length === 0) warnings.push(...(await stageDeletion(draft, { tunnel, domain })));
    else if (
      !behind.some((rule) => domainOf(scopeOf(rule)) === domain) &&
      (await draft.read(applicationKind, { tunnel, domain }))
    ) {
      warnings.push(
        `The Access application of ${domain} stays, because it guards ${behind.map(scopeName).join(", ")}.`,
      );
    }
  }
  return warnings;
}

/** For a tunnel that is deleted: the applications of ours that its rules name. Returns warnings. */
export async function planAccessDeletions(draft: Draft, tunnel: string, rules: readonly Rule[]): Promise<string[]> {
  const warnings: string[] = [];
  for (const domain of new Set(rules.flatMap(checkedDomains)))
    warnings.push(...(await stageDeletion(draft, { tunnel, domain })));
  return warnings;
}

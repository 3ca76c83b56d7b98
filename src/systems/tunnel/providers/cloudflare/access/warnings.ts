import type { Context } from "../../../../../changes/context.js";
import { scopeName } from "../../../ingress/routes.js";
import { accessOf, type Rule, scopeOf } from "../../../ingress/rule.js";
import { admissionOf } from "./admission.js";
import { type Application, listLoginMethods, type Organization, readOrganization } from "./api.js";
import { tagOf } from "./plans.js";
import { type AccessView, blockedReason, ifReadable, readAccess, type Stretch, stretchesOf } from "./protection.js";

// Where an account's Access keeps out the people whom a route is meant for. Each part that the token may not read is
// left out in silence: the map says that protection is unknown.

export interface AccessAccount {
  view?: AccessView;
  organization?: Organization;
  /** For each login method, by its id: whether only members of the Cloudflare account can use it. */
  membersOnly(): Promise<Map<string, boolean>>;
}

export async function readAccessAccount(tunnel: string, context: Context): Promise<AccessAccount> {
  const [view, organization] = await Promise.all([
    readAccess(tunnel, context),
    ifReadable(tunnel, context, readOrganization),
  ]);
  const read = async (): Promise<Map<string, boolean>> => {
    const methods = (await ifReadable(tunnel, context, listLoginMethods)) ?? [];
    return new Map(methods.map(({ id, config }) => [id, config?.restrict_to_account_members === true]));
  };
  let logins: Promise<Map<string, boolean>> | undefined;
  return { view, organization, membersOnly: () => (logins ??= read()) };
}

/** The connector refuses a request unless its token is from an application that the rule's check names. */
function checkWarnings(rule: Rule, stretches: readonly Stretch[], view: AccessView): string[] {
  const tags = accessOf(rule)?.audiences;
  if (!tags?.length) return [];
  const isNamed = (application: Application): boolean =>
    tags.includes(tagOf(application)) || tags.includes(application.aud ?? "");
  if (!view.applications.some(isNamed)) {
    return [
      `The Access check of ${scopeName(rule)} names no application that the token can see. Unless the token is limited to some applications, nobody passes: give the route "access" with tunnel_route_update, or correct its audTag.`,
    ];
  }
  return stretches.flatMap(({ host, path, destination }) => {
    if (!destination) return [];
    const { application } = destination;
    const refusal = `The Access check of ${scopeName(rule)} answers 403 at ${host}${path}`;
    if (admissionOf(application, view.groups) === "no_login") {
      // Service Auth does send a token.
      if (isNamed(application) && !application.policies?.some(({ decision }) => decision === "bypass")) return [];
      return `${refusal}: the application "${application.name}" lets callers in there without its token. Give that place a route of its own, without a check.`;
    }
    if (isNamed(application)) return [];
    return `${refusal}: tokens there come from the application "${application.name}", which it does not name. Give that place a route of its own, or add "${application.aud}" to its audTag.`;
  });
}

async function loginWarnings(rule: Rule, [whole]: readonly Stretch[], account: AccessAccount): Promise<string[]> {
  const application = whole?.destination?.application;
  if (!application || !accessOf(rule)) return [];
  const named = (application.policies ?? []).flatMap(({ include }) => include ?? []);
  if (!named.some((each) => "email" in each || "email_domain" in each)) return [];
  const methods = await account.membersOnly();
  const offered = application.allowed_idps?.length ? application.allowed_idps : [...methods.keys()];
  // An account without any login method offers the one-time PIN.
  if (offered.length === 0 || !offered.every((id) => methods.get(id))) return [];
  return [
    `Only members of the Cloudflare account can log in at ${scopeName(rule)}, whichever addresses are allowed. For guests, add the login method "One-time PIN" in Zero Trust.`,
  ];
}

/** For the rules that `concerns` picks. */
export async function accessWarnings(
  rules: readonly Rule[],
  account: AccessAccount,
  concerns: (rule: Rule) => boolean,
): Promise<string[]> {
  const { view, organization } = account;
  if (!view) return [];
  const all = stretchesOf(rules.map(scopeOf), view);
  const warnings: string[] = [];
  for (const [index, rule] of rules.entries()) {
    const stretches = all[index];
    if (!stretches || !concerns(rule) || rule.service.startsWith("http_status:")) continue;
    const blocked = blockedReason(organization, stretches);
    if (blocked) warnings.push(blocked);
    warnings.push(...checkWarnings(rule, stretches, view), ...(await loginWarnings(rule, stretches, account)));
  }
  return [...new Set(warnings)];
}

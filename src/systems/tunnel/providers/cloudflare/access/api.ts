import { z } from "zod";
import { Failure } from "../../../../../errors.js";
import type { Account } from "../account.js";

const accessRules = z.array(z.record(z.string(), z.unknown())).nullish();

const conditions = z.object({ include: accessRules, exclude: accessRules, require: accessRules });

/** Whom a policy or a group is for: those who fit one `include` rule, every `require` rule and no `exclude` rule. */
export type Conditions = z.output<typeof conditions>;

export const policy = z.looseObject({
  id: z.string().optional(),
  name: z.string().nullish(),
  decision: z.string().nullish(),
  ...conditions.shape,
  session_duration: z.string().nullish(),
  app_count: z.number().nullish(),
});

export const application = z.looseObject({
  id: z.string().optional(),
  /** The audience of its tokens, which a connector's check names. */
  aud: z.string().nullish(),
  name: z.string().nullish(),
  type: z.string().nullish(),
  domain: z.string().nullish(),
  destinations: z.array(z.looseObject({ type: z.string().nullish(), uri: z.string().nullish() })).nullish(),
  self_hosted_domains: z.array(z.string()).nullish(),
  session_duration: z.string().nullish(),
  /** The ids of the login methods that it offers. Without any, it offers all. */
  allowed_idps: z.array(z.string()).nullish(),
  policies: z.array(policy).nullish(),
});

export type Policy = z.output<typeof policy>;
export type Application = z.output<typeof application>;

/** The name of the policy, and the start of the name of the application, that netwright makes for a host and path. */
export function ownName(domain: string): string {
  return `netwright ${domain}`;
}

export function isOwn({ name }: Application, domain: string): boolean {
  return name?.replace(/ \(\d+\)$/, "") === ownName(domain);
}

/** The host names, each with its path, that an application guards. Other types, such as a bookmark, guard none. */
export function domainsOf({ type, domain, destinations, self_hosted_domains: older }: Application): string[] {
  if (!["self_hosted", "ssh", "vnc", "rdp", "mcp", "mcp_portal"].includes(type ?? "self_hosted")) return [];
  const uris = destinations?.length
    ? destinations.flatMap((each) => ((each.type ?? "public") === "public" && each.uri) || [])
    : [...(domain ? [domain] : []), ...(older ?? [])];
  return [...new Set(uris.map((uri) => uri.replace(/^https?:\/\//, "")))];
}

/** Names the permissions that Access needs when the token lacks them. */
export async function withAccessHint<T>(work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (!(error instanceof Failure) || error.details.status !== 403) throw error;
    const hint =
      'Give the token "Access: Apps and Policies: Edit" and "Access: Organizations, Identity Providers, and Groups: Read".';
    throw new Failure(error.code, error.message, hint, error.details);
  }
}

/** A token can be limited to some applications, so one that is not listed may exist all the same. */
export function listApplications({ api }: Account, signal?: AbortSignal): Promise<Application[]> {
  return withAccessHint(api.list(application, { path: `${api.account}/access/apps`, signal }));
}

export function listPolicies({ api }: Account, signal?: AbortSignal): Promise<Policy[]> {
  return withAccessHint(api.list(policy, { path: `${api.account}/access/policies`, signal }));
}

export async function listGroups({ api }: Account, signal?: AbortSignal): Promise<Map<string, Conditions>> {
  const groups = await api.list(conditions.extend({ id: z.string() }), {
    path: `${api.account}/access/groups`,
    signal,
  });
  return new Map(groups.map((group) => [group.id, group]));
}

const loginMethod = z.object({
  id: z.string(),
  config: z.object({ restrict_to_account_members: z.boolean().nullish() }).nullish(),
});

export function listLoginMethods({ api }: Account, signal?: AbortSignal): Promise<z.output<typeof loginMethod>[]> {
  return api.list(loginMethod, { path: `${api.account}/access/identity_providers`, signal });
}

const organization = z.object({
  auth_domain: z.string().min(1),
  deny_unmatched_requests: z.boolean().nullish(),
  deny_unmatched_requests_exempted_zone_names: z.array(z.string()).nullish(),
});

export type Organization = z.output<typeof organization>;

export function readOrganization({ api }: Account, signal?: AbortSignal): Promise<Organization> {
  return withAccessHint(api.call(organization, { path: `${api.account}/access/organizations`, signal }));
}

/** The first label of TEAM.cloudflareaccess.com. */
export async function teamNameOf(account: Account, signal?: AbortSignal): Promise<string> {
  return (await readOrganization(account, signal)).auth_domain.replace(/\..*/, "");
}

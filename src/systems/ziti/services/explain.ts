import { z } from "zod";
import { apiPath } from "../../../http/api-path.js";
import { type Api, pathOf } from "../api/api.js";
import { IDENTITIES, type Identity, type Service, SERVICES, TERMINATORS } from "../api/model.js";
import { enrollmentStatusOf } from "../identities/identities.js";
import { abridged, asSet, audienceOf, type Policy, readPolicies, selects } from "./policies.js";

const policyAdvice = z.object({
  isDialAllowed: z.boolean().default(false),
  isBindAllowed: z.boolean().default(false),
  identityRouterCount: z.number().default(0),
  serviceRouterCount: z.number().default(0),
  commonRouters: z
    .array(z.object({ name: z.string().default("(unnamed)"), isOnline: z.boolean() }))
    .nullish()
    .transform((routers) => routers ?? []),
});

interface Facts {
  identity: Identity;
  service: Service;
  advice: z.output<typeof policyAdvice>;
  /** The dial and bind policies that cover the service. */
  policies: Policy[];
  terminators: number;
}

export interface MissingRequirement {
  what: "enrollment" | "enabled" | "policy" | "common router" | "router online" | "terminator";
  detail: string;
  fix: string;
}

function rolesOf(policies: readonly Policy[], type: Policy["type"]): string {
  const alternatives = policies.filter((policy) => policy.type === type).flatMap(audienceOf);
  return abridged(asSet(alternatives), 10).join(", ");
}

function missingLogin({ identity }: Facts): MissingRequirement[] {
  const missing: MissingRequirement[] = [];
  const status = enrollmentStatusOf(identity);
  const renew = "Issue a token with ziti_enrollment_refresh, and enroll the host with it.";
  if (status === "pending") {
    missing.push({
      what: "enrollment",
      detail: "It has not enrolled yet.",
      fix: 'Run "netwright ziti enroll" with its token on its host.',
    });
  } else if (status === "expired")
    missing.push({ what: "enrollment", detail: "Its token expired unused.", fix: renew });
  else if (status === "none")
    missing.push({ what: "enrollment", detail: "It has no credential and no token.", fix: renew });
  if (identity.disabled) {
    const detail = `It is disabled${identity.disabledUntil ? ` until ${identity.disabledUntil}` : ""}.`;
    missing.push({ what: "enabled", detail, fix: "Enable it with ziti_identity_update and disabled: false." });
  }
  return missing;
}

function missingPolicy({ advice, policies, service }: Facts): MissingRequirement[] {
  if (advice.isDialAllowed) return [];
  const roles = rolesOf(policies, "dial");
  const detail = roles ? `Only ${roles} may dial "${service.name}".` : `No policy lets anyone dial "${service.name}".`;
  const byAttribute = roles.includes("#") ? "Add such an attribute with ziti_identity_update, or name" : "Name";
  return [{ what: "policy", detail, fix: `${byAttribute} the identity in a dial policy with ziti_policy_set.` }];
}

function missingRouter({
  advice: { commonRouters, identityRouterCount, serviceRouterCount },
}: Facts): MissingRequirement[] {
  if (commonRouters.some(({ isOnline }) => isOnline)) return [];
  if (commonRouters.length > 0) {
    const names = abridged(
      commonRouters.map(({ name }) => name),
      10,
    ).join(", ");
    const fix = "Start one; ziti_router_list shows whether it has enrolled.";
    return [{ what: "router online", detail: `Every router that both may use is offline: ${names}.`, fix }];
  }
  const lacking = [identityRouterCount === 0 && "edge-router", serviceRouterCount === 0 && "service-edge-router"];
  const types = lacking.filter(Boolean).join(" and one of type ") || "edge-router or service-edge-router";
  const detail = `The identity may use ${identityRouterCount} router(s) and the service ${serviceRouterCount}; none is shared.`;
  return [{ what: "common router", detail, fix: `Share one with ziti_policy_set: a policy of type ${types}.` }];
}

function missingTerminator({ terminators, policies, service }: Facts): MissingRequirement[] {
  if (terminators > 0) return [];
  const roles = rolesOf(policies, "bind");
  const fix = roles
    ? `Run a tunneler or an SDK application as one of those that may bind it: ${roles}.`
    : "No policy lets anyone bind it; add a bind policy with ziti_policy_set.";
  return [{ what: "terminator", detail: `Nothing hosts "${service.name}".`, fix }];
}

export interface Explanation {
  identity: string;
  service: string;
  canDial: boolean;
  missing: MissingRequirement[];
  dialPolicies: string[];
  mayBind: boolean;
  commonRouters: { name: string; isOnline: boolean }[];
  terminators: number;
  warnings?: string[];
}

function explain(facts: Facts): Explanation {
  const { identity, service, advice, policies, terminators } = facts;
  const missing = [missingLogin, missingPolicy, missingRouter, missingTerminator].flatMap((missingOf) =>
    missingOf(facts),
  );
  const granting = policies.filter((policy) => policy.type === "dial" && selects(policy, "identityRoles", identity));
  const checks = granting.map(({ postureCheckRoles = [] }) => postureCheckRoles);
  const conditional = checks.length > 0 && checks.every((roles) => roles.length > 0);
  const posture = `The device must also pass posture checks, which are not evaluated here: ${asSet(checks.flat()).join(", ")}.`;
  return {
    identity: identity.name,
    service: service.name,
    canDial: missing.length === 0,
    missing,
    dialPolicies: abridged(granting.map(({ name }) => name)),
    mayBind: advice.isBindAllowed,
    commonRouters: advice.commonRouters.toSorted((a, b) => Number(b.isOnline) - Number(a.isOnline)).slice(0, 50),
    terminators,
    warnings: conditional ? [posture] : undefined,
  };
}

/** Whether a dial would work, and everything that stands in its way. */
export async function explainAccess(api: Api, identityName: string, serviceName: string): Promise<Explanation> {
  const [identity, service] = await Promise.all([
    api.require(IDENTITIES, identityName),
    api.require(SERVICES, serviceName),
  ]);
  const [advice, policies, terminators] = await Promise.all([
    api.get(policyAdvice, pathOf(IDENTITIES, identity.id, apiPath`/policy-advice/${service.id}`)),
    readPolicies(api, "service"),
    api.related(SERVICES, service.id, TERMINATORS),
  ]);
  const covering = policies.filter((policy) => selects(policy, "serviceRoles", service));
  return explain({ identity, service, advice, policies: covering, terminators: terminators.length });
}

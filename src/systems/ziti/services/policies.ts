import { z } from "zod";
import type { Api } from "../api/api.js";
import { policiesOf, type PolicyEntity, type PolicyFamily, semantic, SERVICES } from "../api/model.js";

export const ROLE_FIELDS = ["identityRoles", "serviceRoles", "edgeRouterRoles", "postureCheckRoles"] as const;
export type RoleField = (typeof ROLE_FIELDS)[number];

export const policyType = z.enum(["dial", "bind", "edge-router", "service-edge-router"]);
export type PolicyType = z.output<typeof policyType>;

export const FIELDS_OF: Record<PolicyFamily, readonly RoleField[]> = {
  service: ["identityRoles", "serviceRoles", "postureCheckRoles"],
  "edge-router": ["identityRoles", "edgeRouterRoles"],
  "service-edge-router": ["serviceRoles", "edgeRouterRoles"],
};

export function familyOf(type: PolicyType): PolicyFamily {
  return type === "dial" || type === "bind" ? "service" : type;
}

const roles = z.array(z.string()).optional();

/** A policy whose `@` roles hold names, which outlive the deletion and restoring of what they name. */
export const policyRule = z.object({
  type: policyType,
  semantic,
  identityRoles: roles,
  serviceRoles: roles,
  edgeRouterRoles: roles,
  postureCheckRoles: roles,
});
export type PolicyRule = z.output<typeof policyRule>;

export interface Policy extends PolicyRule {
  name: string;
  /** The controller made it for a router's tunneler, and lets no one edit it. */
  isSystem?: boolean;
}

/** The controller keeps attributes and roles as sets. */
export function asSet(values: readonly string[]): string[] {
  return [...new Set(values)].toSorted();
}

export function ruleOf(family: PolicyFamily, entity: PolicyEntity): PolicyRule {
  const serviceType = entity.type === "Bind" ? "bind" : "dial";
  const rule: PolicyRule = { type: family === "service" ? serviceType : family, semantic: entity.semantic };
  for (const field of FIELDS_OF[family]) {
    const names = new Map(entity[`${field}Display`].map(({ role, name }) => [role, name]));
    rule[field] = asSet(entity[field].map((role) => names.get(role) ?? role));
  }
  return rule;
}

export async function readPolicies(api: Api, ...families: PolicyFamily[]): Promise<Policy[]> {
  const lists = families.map(async (family) =>
    (await api.all(policiesOf(family))).map((entity) => ({
      name: entity.name,
      ...ruleOf(family, entity),
      isSystem: entity.isSystem || undefined,
    })),
  );
  return (await Promise.all(lists)).flat();
}

export interface Member {
  name: string;
  roleAttributes: readonly string[];
}

/** An `@` role always selects its entity; the semantic joins only the `#` roles. */
export function selects(policy: PolicyRule, field: RoleField, { name, roleAttributes }: Member): boolean {
  const all = policy[field] ?? [];
  if (all.includes("#all") || all.includes(`@${name}`)) return true;
  const wanted = all.filter((role) => role.startsWith("#"));
  const has = (role: string): boolean => roleAttributes.includes(role.slice(1));
  return wanted.length > 0 && (policy.semantic === "AllOf" ? wanted.every(has) : wanted.some(has));
}

/** The identities that a policy selects, as alternatives: "@laptop", "#staff", "#staff with #on-call". */
export function audienceOf({ semantic: joined, identityRoles = [] }: PolicyRule): string[] {
  const attributes = identityRoles.filter((role) => role.startsWith("#"));
  if (joined === "AnyOf" || attributes.length < 2) return identityRoles;
  return [attributes.join(" with "), ...without(identityRoles, attributes)];
}

export interface Grants {
  policies: Policy[];
  /** What it may do, as "dial wiki" and "bind wiki". */
  access: string[];
}

/** For each identity, the dial and bind policies that select it. Null stands for one that is gone or disabled. */
export async function readGrants(api: Api, ...identities: (Member | null)[]): Promise<Grants[]> {
  const all = await readPolicies(api, "service");
  const own = identities.map((identity) =>
    all.filter((policy) => identity && selects(policy, "identityRoles", identity)),
  );
  const services = own.flat().length > 0 ? await api.all(SERVICES) : [];
  const accessBy = (policy: Policy): string[] =>
    services.filter((service) => selects(policy, "serviceRoles", service)).map(({ name }) => `${policy.type} ${name}`);
  return own.map((policies) => ({ policies, access: asSet(policies.flatMap(accessBy)) }));
}

const SHOWN = 50;

/** The start of a long list, ending in a count of the rest. */
export function abridged(items: readonly string[], shown = SHOWN): string[] {
  return items.length > shown ? [...items.slice(0, shown), `and ${items.length - shown} more`] : [...items];
}

export function without(items: readonly string[], others: readonly string[]): string[] {
  const unwanted = new Set(others);
  return items.filter((item) => !unwanted.has(item));
}

/** Deleting an entity takes it out of every policy, also when an undo deletes it. */
export function policyExitWarning(policies: readonly Policy[], field: RoleField, name: string): string[] {
  const naming = policies.filter((policy) => policy[field]?.includes(`@${name}`)).map((policy) => policy.name);
  return naming.length > 0
    ? [`"${name}" is removed from the policies that name it: ${abridged(naming, 10).join(", ")}.`]
    : [];
}

import type { z } from "zod";
import type { Assessment, Transition } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import type { Api } from "../api/api.js";
import {
  type Collection,
  IDENTITIES,
  mapping,
  type Named,
  policiesOf,
  type PolicyFamily,
  POSTURE_CHECKS,
  restorableFields,
  ROUTERS,
  SERVICES,
} from "../api/model.js";
import { defineNamedKind, type NamedKind, type NameRef } from "../api/named-kind.js";
import {
  abridged,
  FIELDS_OF,
  type PolicyRule,
  policyRule,
  ROLE_FIELDS,
  type RoleField,
  ruleOf,
  selects,
  without,
} from "./policies.js";

const policyState = policyRule.extend({ tags: mapping.optional(), rest: mapping.optional() });
export type PolicyState = z.output<typeof policyState>;

const NAMED_IN: Record<RoleField, Collection<Named>> = {
  identityRoles: IDENTITIES,
  serviceRoles: SERVICES,
  edgeRouterRoles: ROUTERS,
  postureCheckRoles: POSTURE_CHECKS,
};

/** The controller takes only ids after `@`. */
async function bodyOf(api: Api, family: PolicyFamily, state: PolicyState): Promise<Record<string, unknown>> {
  const body: Record<string, unknown> = { semantic: state.semantic };
  if (family === "service") body.type = state.type === "bind" ? "Bind" : "Dial";
  for (const field of FIELDS_OF[family]) {
    const roles: string[] = [];
    for (const role of state[field] ?? []) {
      roles.push(role.startsWith("@") ? `@${(await api.require(NAMED_IN[field], role.slice(1))).id}` : role);
    }
    body[field] = roles;
  }
  return body;
}

/** Whether `after` selects anything that `before` might not, whatever attributes exist now or later. */
function selectsMore(before: PolicyRule, after: PolicyRule, field: RoleField): boolean {
  const [was, is] = [before[field] ?? [], after[field] ?? []];
  if (was.includes("#all")) return false;
  const attributes = (roles: string[]): string[] => roles.filter((role) => role.startsWith("#"));
  if (without(is, was).some((role) => role.startsWith("@") || role === "#all")) return true;
  const [needed, needs] = [attributes(was), attributes(is)];
  if (needs.length === 0) return false;
  if (needed.length === 0) return true;
  // Each alternative is a set of attributes that is enough to be selected.
  const alternatives = (rule: PolicyRule, roles: string[]): string[][] =>
    rule.semantic === "AllOf" ? [roles] : roles.map((role) => [role]);
  const earlier = alternatives(before, needed);
  return alternatives(after, needs).some((held) => earlier.every((enough) => without(enough, held).length > 0));
}

export function widens(before: PolicyRule | null, after: PolicyRule): boolean {
  if (!before || before.type !== after.type) return true;
  const [checked, checks] = [before.postureCheckRoles ?? [], after.postureCheckRoles ?? []];
  // The semantic also decides which posture checks apply, and each of those must pass.
  if (without(checked, checks).length > 0 || (checked.length > 0 && before.semantic !== after.semantic)) return true;
  return (["identityRoles", "serviceRoles", "edgeRouterRoles"] as const).some((field) =>
    selectsMore(before, after, field),
  );
}

function sentenceOf(rule: PolicyRule): string {
  const list = (field: RoleField, noun: string): string =>
    rule[field]?.includes("#all") ? `every ${noun}` : abridged(rule[field] ?? [], 10).join(", ") || `no ${noun}`;
  const routers = list("edgeRouterRoles", "router");
  if (rule.type === "service-edge-router") return `It offers ${list("serviceRoles", "service")} on ${routers}.`;
  const action =
    rule.type === "edge-router" ? `connect to ${routers}` : `${rule.type} ${list("serviceRoles", "service")}`;
  return `It lets ${list("identityRoles", "identity")} ${action}.`;
}

function assess({ ref, before, after }: Transition<NameRef, PolicyState>): Assessment {
  if (!after) return {};
  const dropped = ROLE_FIELDS.flatMap((field) => without(before?.[field] ?? [], after[field] ?? []));
  const replacing = `It replaces the roles of the policy "${ref.name}", which may cut hosts off.`;
  return {
    risks: [widens(before, after) ? risk("widens_access", sentenceOf(after)) : risk("outage", replacing)],
    warnings:
      dropped.length > 0 ? [`The policy "${ref.name}" no longer names ${abridged(dropped, 10).join(", ")}.`] : [],
  };
}

function policyKind(family: PolicyFamily): NamedKind<PolicyState> {
  const collection = policiesOf(family);
  return defineNamedKind({
    name: `ziti.${family}-policy`,
    collection,
    state: policyState,
    view: ({ tags: _tags, rest: _rest, ...rule }) => rule,
    stateOf: (entity) => ({
      ...ruleOf(family, entity),
      tags: entity.tags ?? undefined,
      rest: restorableFields(entity),
    }),
    async create(name, state, { api }) {
      await api.create(collection.path, {
        ...state.rest,
        name,
        tags: state.tags,
        ...(await bodyOf(api, family, state)),
      });
    },
    // PUT, so that a list of roles can be emptied.
    update: async (entity, before, after, { api }) =>
      api.update("PUT", collection, entity, {
        name: entity.name,
        tags: before.tags,
        ...(await bodyOf(api, family, after)),
      }),
    assess,
    // An edge-router policy names no service, and the identities that it selects may be those of any.
    mayCut: ({ before, after }, service) =>
      (family === "edge-router" || selects(before, "serviceRoles", service)) && (!after || widens(after, before)),
  });
}

export const POLICY_KINDS: Record<PolicyFamily, NamedKind<PolicyState>> = {
  service: policyKind("service"),
  "edge-router": policyKind("edge-router"),
  "service-edge-router": policyKind("service-edge-router"),
};

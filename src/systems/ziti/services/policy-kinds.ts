import type { z } from "zod";
import type { Assessment, Transition } from "../../../changes/kind.js";
import { type Api, pathOf } from "../api/api.js";
import {
  type Collection,
  IDENTITIES,
  mapping,
  type Named,
  policiesOf,
  type PolicyFamily,
  POSTURE_CHECKS,
  ROUTERS,
  SERVICES,
} from "../api/model.js";
import { defineNamedKind, type NamedKind, type NameRef } from "../api/named-kind.js";
import { abridged, FIELDS_OF, type PolicyRule, policyRule, type RoleField, ruleOf, without } from "./policies.js";

const policyState = policyRule.extend({ tags: mapping.optional() });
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
  if (widens(before, after)) return { risks: [sentenceOf(after)] };
  return { risks: [`It replaces the roles of the policy "${ref.name}", which may cut hosts off.`] };
}

function policyKind(family: PolicyFamily): NamedKind<PolicyState> {
  const collection = policiesOf(family);
  return defineNamedKind({
    name: `ziti.${family}-policy`,
    collection,
    state: policyState,
    view: ({ tags: _tags, ...rule }) => rule,
    stateOf: (entity) => ({ ...ruleOf(family, entity), tags: entity.tags ?? undefined }),
    async create(name, state, { api }) {
      await api.create(collection.path, { name, tags: state.tags, ...(await bodyOf(api, family, state)) });
    },
    // PUT, so that a list of roles can be emptied. The body holds every field that a policy has.
    update: async ({ id, name }, before, after, { api }) =>
      api.write("PUT", pathOf(collection, id), {
        json: { name, tags: before.tags, ...(await bodyOf(api, family, after)) },
      }),
    assess,
  });
}

export const POLICY_KINDS: Record<PolicyFamily, NamedKind<PolicyState>> = {
  service: policyKind("service"),
  "edge-router": policyKind("edge-router"),
  "service-edge-router": policyKind("service-edge-router"),
};

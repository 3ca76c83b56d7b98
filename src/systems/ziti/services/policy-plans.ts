import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { whatChanged } from "../../../changes/plan/what-changed.js";
import { Failure } from "../../../errors.js";
import { type Api, apiOf } from "../api/api.js";
import { policiesOf, policyFamily, type PolicyFamily, POSTURE_CHECKS } from "../api/model.js";
import { findInDraft, requireInDraft } from "../api/named-kind.js";
import { identityKind } from "../identities/kind.js";
import { serviceKind } from "./kinds.js";
import {
  asSet,
  familyOf,
  FIELDS_OF,
  type PolicyRule,
  type PolicyType,
  readPolicies,
  ROLE_FIELDS,
  type RoleField,
  without,
} from "./policies.js";
import { POLICY_KINDS, type PolicyState } from "./policy-kinds.js";
import { routerKind } from "./router-kinds.js";

async function nameIn(api: Api, draft: Draft, field: RoleField, nameOrId: string): Promise<string> {
  if (field === "identityRoles") return (await requireInDraft(api, draft, identityKind, nameOrId)).name;
  if (field === "serviceRoles") return (await requireInDraft(api, draft, serviceKind, nameOrId)).name;
  if (field === "edgeRouterRoles") return (await requireInDraft(api, draft, routerKind, nameOrId)).name;
  return (await api.require(POSTURE_CHECKS, nameOrId)).name;
}

/** Roles as a policy's state holds them. A role without `#` or `@` is a name. */
async function resolveRoles(api: Api, draft: Draft, field: RoleField, given: readonly string[]): Promise<string[]> {
  const roles: string[] = [];
  for (const role of given) {
    roles.push(role.startsWith("#") ? role : `@${await nameIn(api, draft, field, role.replace(/^@/, ""))}`);
  }
  if (roles.includes("#all") && asSet(roles).length > 1) {
    throw new Failure(
      "invalid_input",
      `"#all" must stand alone, but comes with ${without(roles, ["#all"]).join(", ")}.`,
    );
  }
  return asSet(roles);
}

async function refuseSystemPolicy(api: Api, family: PolicyFamily, name: string): Promise<void> {
  if (family !== "edge-router" || !(await api.byName(policiesOf(family), name))?.isSystem) return;
  throw new Failure("invalid_input", `"${name}" is a router's system policy, and the controller lets no one edit it.`);
}

export type PolicyInput = { name: string; type: PolicyType } & Partial<PolicyRule>;

/** Makes a policy, or replaces the lists of roles that are given. */
export async function setPolicy(
  api: Api,
  draft: Draft,
  { name, type, semantic, ...lists }: PolicyInput,
): Promise<void> {
  const family = familyOf(type);
  await refuseSystemPolicy(api, family, name);
  const existing = await draft.read(POLICY_KINDS[family], { name });
  if (existing && existing.type !== type) {
    throw new Failure("conflict", `"${name}" is a ${existing.type} policy.`, `Give the ${type} policy another name.`);
  }
  const state: PolicyState = { ...existing, type, semantic: semantic ?? existing?.semantic ?? "AnyOf" };
  for (const field of ROLE_FIELDS) {
    const given = lists[field];
    if (!FIELDS_OF[family].includes(field)) {
      if (given) throw new Failure("invalid_input", `A policy of type ${type} takes no "${field}".`);
    } else if (given) state[field] = await resolveRoles(api, draft, field, given);
    else if (!existing && field !== "postureCheckRoles") {
      throw new Failure("invalid_input", `A new policy of type ${type} needs "${field}".`);
    } else state[field] ??= [];
  }
  await draft.set(POLICY_KINDS[family], { name }, state);
}

export async function planPolicy(context: Context, draft: Draft, input: PolicyInput): Promise<Plan> {
  const [kind, ref] = [POLICY_KINDS[familyOf(input.type)], { name: input.name }];
  const before = await draft.read(kind, ref);
  await setPolicy(await apiOf(context), draft, input);
  const after = await draft.read(kind, ref);
  return { summary: `Set the Ziti ${input.type} policy "${input.name}"${whatChanged(kind, before, after)}` };
}

export async function planPolicyRemoval(
  context: Context,
  draft: Draft,
  policy: string,
  type?: PolicyType,
): Promise<Plan> {
  const api = await apiOf(context);
  const found: { name: string; type: PolicyType }[] = [];
  for (const family of type ? [familyOf(type)] : policyFamily.options) {
    const match = await findInDraft(api, draft, POLICY_KINDS[family], policy);
    if (match && (type ?? match.state.type) === match.state.type)
      found.push({ name: match.name, type: match.state.type });
  }
  const [only, ...others] = found;
  if (!only) return { summary: `There is no Ziti policy "${policy}" to remove` };
  if (others.length > 0) {
    const types = found.map((match) => match.type).join(", ");
    throw new Failure("invalid_input", `Several policies are named "${policy}".`, `Give "type": ${types}.`);
  }
  await refuseSystemPolicy(api, familyOf(only.type), only.name);
  await draft.set(POLICY_KINDS[familyOf(only.type)], { name: only.name }, null);
  return { summary: `Remove the Ziti ${only.type} policy "${only.name}"` };
}

/**
 * Takes an entity that is about to be deleted out of the policies that name it. The controller would do so unasked;
 * as steps of the change, the edits are shown and can be undone. With `dropEmptied`, a policy left without a role goes.
 */
export async function dropFromPolicies(
  api: Api,
  draft: Draft,
  field: RoleField,
  name: string,
  { dropEmptied = false } = {},
): Promise<void> {
  const role = `@${name}`;
  for (const family of policyFamily.options.filter((candidate) => FIELDS_OF[candidate].includes(field))) {
    const kind = POLICY_KINDS[family];
    const stored = (await readPolicies(api, family)).filter(
      (policy) => !policy.isSystem && policy[field]?.includes(role),
    );
    for (const ref of [
      ...stored.map((policy) => ({ name: policy.name })),
      ...draft.staged(kind).map((step) => step.ref),
    ]) {
      const state = await draft.read(kind, ref);
      const roles = state?.[field] ?? [];
      if (!state || !roles.includes(role)) continue;
      await draft.set(
        kind,
        ref,
        dropEmptied && roles.length === 1 ? null : { ...state, [field]: without(roles, [role]) },
      );
    }
  }
}

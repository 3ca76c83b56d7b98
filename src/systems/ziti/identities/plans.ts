import type { Context } from "../../../changes/context.js";
import { sameState } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { whatChanged } from "../../../changes/plan/what-changed.js";
import { Failure } from "../../../errors.js";
import { apiOf } from "../api/api.js";
import { type EnrollmentMethod, IDENTITIES } from "../api/model.js";
import { findInDraft, requireInDraft } from "../api/named-kind.js";
import { type EnrollmentInput, planEnrollmentOf } from "../enrollment/plans.js";
import { asSet, without } from "../services/policies.js";
import { dropFromPolicies } from "../services/policy-plans.js";
import { identityKind } from "./kind.js";
import { identityNameKind } from "./name-kind.js";
import type { IdentityState } from "./state.js";

export interface NewIdentity extends Omit<EnrollmentInput, "method"> {
  name: string;
  roleAttributes?: string[];
  isAdmin?: boolean;
  externalId?: string;
  enrollment?: EnrollmentMethod | "none";
  tags?: Record<string, string>;
}

export async function planIdentityCreation(context: Context, draft: Draft, input: NewIdentity): Promise<Plan> {
  const { name, roleAttributes = [], isAdmin = false, externalId, tags, enrollment: method, ...options } = input;
  const external = externalId !== undefined && method === undefined && !options.ca && !options.username;
  const unenrolled = method === "none" || external;
  if (unenrolled && (options.ca ?? options.username ?? options.expiresIn) !== undefined) {
    throw new Failure("invalid_input", '"ca", "username" and "expiresIn" need an enrollment.', 'Set "enrollment".');
  }
  const enrollment = unenrolled
    ? undefined
    : await planEnrollmentOf(await apiOf(context), draft, name, { ...options, method });
  const state: IdentityState = {
    roleAttributes: asSet(roleAttributes),
    isAdmin,
    disabled: false,
    externalId,
    enrollment,
    rest: tags && { tags },
  };
  const existing = await draft.read(identityKind, { name });
  if (existing && !sameState(identityKind, existing, state)) {
    throw new Failure(
      "conflict",
      `The Ziti identity "${name}" exists, with other settings.`,
      "Use ziti_identity_update.",
    );
  }
  await draft.set(identityKind, { name }, existing ?? state);
  return {
    summary: `Create the Ziti identity "${name}" with ${enrollment ? `an enrollment (${enrollment.method})` : "no enrollment"}`,
    warnings: existing && enrollment && !existing.enrolled ? ["For a new token, use ziti_enrollment_refresh."] : [],
  };
}

export interface IdentityChanges {
  name?: string;
  roleAttributes?: string[];
  addRoleAttributes?: string[];
  removeRoleAttributes?: string[];
  isAdmin?: boolean;
  disabled?: boolean;
  externalId?: string | null;
}

async function planRenaming(context: Context, draft: Draft, identity: string, name: string): Promise<Plan> {
  if (draft.touched.length > 0) throw new Failure("invalid_input", "Rename an identity in a change of its own.");
  const api = await apiOf(context);
  const { id, name: earlier } = await api.require(IDENTITIES, identity);
  if (name !== earlier && (await api.byName(IDENTITIES, name))) {
    throw new Failure("conflict", `Another Ziti identity is named "${name}".`);
  }
  await draft.set(identityNameKind, { id }, { name });
  return { summary: `Rename the Ziti identity "${earlier}" to "${name}"` };
}

export async function planIdentityUpdate(
  context: Context,
  draft: Draft,
  identity: string,
  { name: newName, ...changes }: IdentityChanges,
): Promise<Plan> {
  const given = Object.values(changes).filter((value) => value !== undefined).length;
  if (newName !== undefined) {
    if (given > 0)
      throw new Failure("invalid_input", '"name" renames the identity; make other changes in another call.');
    return planRenaming(context, draft, identity, newName);
  }
  if (given === 0) throw new Failure("invalid_input", "Name at least one thing to change.");
  const { name, state } = await requireInDraft(await apiOf(context), draft, identityKind, identity);
  const { roleAttributes = state.roleAttributes, addRoleAttributes = [], removeRoleAttributes = [] } = changes;
  const both = addRoleAttributes.find((attribute) => removeRoleAttributes.includes(attribute));
  if (both) throw new Failure("invalid_input", `The attribute "${both}" is both added and removed.`);
  const { isAdmin = state.isAdmin, disabled = state.disabled, externalId = state.externalId } = changes;
  const attributes = asSet(without([...roleAttributes, ...addRoleAttributes], removeRoleAttributes));
  const disabledUntil = disabled === state.disabled ? state.disabledUntil : undefined;
  const after = {
    ...state,
    roleAttributes: attributes,
    isAdmin,
    disabled,
    disabledUntil,
    externalId: externalId ?? undefined,
  };
  await draft.set(identityKind, { name }, after);
  const verb = given > 1 || changes.disabled === undefined ? "Update" : disabled ? "Disable" : "Enable";
  const timed = changes.disabled && state.disabled && state.disabledUntil;
  return {
    summary: `${verb} the Ziti identity "${name}"${verb === "Update" ? whatChanged(identityKind, state, after) : ""}`,
    warnings: timed
      ? [`It is disabled only until ${timed}. To disable it permanently, enable it and then disable it again.`]
      : [],
  };
}

export async function planIdentityDeletion(context: Context, draft: Draft, identity: string): Promise<Plan> {
  const api = await apiOf(context);
  const found = await findInDraft(api, draft, identityKind, identity);
  if (!found) return { summary: `There is no Ziti identity "${identity}" to delete` };
  const dropped = await api.attempt(dropFromPolicies(api, draft, "identityRoles", found.name));
  await draft.set(identityKind, { name: found.name }, null);
  return {
    summary: `Delete the Ziti identity "${found.name}"`,
    warnings:
      dropped instanceof Failure
        ? [`An undo may not put it back in the policies that name it: ${dropped.message}`]
        : [],
  };
}

import type { Context } from "../../../changes/context.js";
import { sameState } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { Failure } from "../../../errors.js";
import { apiOf } from "../api/api.js";
import { ROUTERS } from "../api/model.js";
import { findInDraft } from "../api/named-kind.js";
import { asSet } from "./policies.js";
import { dropFromPolicies } from "./policy-plans.js";
import { routerEnrollmentKind, routerKind } from "./router-kinds.js";

export interface NewRouter {
  name: string;
  roleAttributes?: string[];
  tunneler?: boolean;
  noTraversal?: boolean;
  cost?: number;
}

export async function planRouterCreation(draft: Draft, input: NewRouter): Promise<Plan> {
  const { name, roleAttributes = [], tunneler = false, noTraversal = false, cost = 0 } = input;
  const state = { roleAttributes: asSet(roleAttributes), isTunnelerEnabled: tunneler, noTraversal, cost };
  const existing = await draft.read(routerKind, { name });
  if (existing && !sameState(routerKind, existing, state)) {
    throw new Failure("conflict", `The Ziti router "${name}" exists, with other settings.`, "Choose another name.");
  }
  await draft.set(routerKind, { name }, existing ?? state);
  return { summary: `Create the Ziti router "${name}"` };
}

export async function planRouterEnrollment(context: Context, draft: Draft, router: string): Promise<Plan> {
  const { id, name, isVerified } = await (await apiOf(context)).require(ROUTERS, router);
  await draft.set(routerEnrollmentKind, { name }, { id, enrolled: isVerified });
  return { summary: `Issue a new enrollment token for the Ziti router "${name}"` };
}

export async function planRouterRemoval(context: Context, draft: Draft, router: string): Promise<Plan> {
  const api = await apiOf(context);
  const found = await findInDraft(api, draft, routerKind, router);
  if (!found) return { summary: `There is no Ziti router "${router}" to remove` };
  const { name, state } = found;
  await dropFromPolicies(api, draft, "edgeRouterRoles", name);
  // Its tunneler is an identity of the same name, which goes with it.
  if (state.isTunnelerEnabled) await dropFromPolicies(api, draft, "identityRoles", name);
  await draft.set(routerKind, { name }, null);
  return { summary: `Remove the Ziti router "${name}"` };
}

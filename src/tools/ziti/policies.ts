import { z } from "zod";
import { apiOf } from "../../systems/ziti/api/api.js";
import { policyFamily, semantic } from "../../systems/ziti/api/model.js";
import { nameHas } from "../../systems/ziti/identities/identities.js";
import { familyOf, policyType, readPolicies } from "../../systems/ziti/services/policies.js";
import { planPolicy, planPolicyRemoval } from "../../systems/ziti/services/policy-plans.js";
import { defineTool, defineWriteTool } from "../define.js";
import { listInput, pageOf } from "../list.js";
import { known, newName, roles } from "./inputs.js";

export const listPolicies = defineTool({
  name: "ziti_policy_list",
  description: "List OpenZiti policies, with names in place of ids. Use it to see who may dial, bind or use a router.",
  input: { type: policyType.optional(), name: z.string().optional().describe("Part of a name"), ...listInput },
  async run({ type, name, ...page }, context) {
    const policies = await readPolicies(await apiOf(context), ...(type ? [familyOf(type)] : policyFamily.options));
    return pageOf(
      policies.filter((policy) => policy.type === (type ?? policy.type) && nameHas(policy.name, name)),
      page,
    );
  },
});

export const setPolicy = defineWriteTool({
  name: "ziti_policy_set",
  description:
    'Create an OpenZiti policy, or replace the role lists given ("#attribute", "@name", "#all"). Use it to grant access to services or routers.',
  input: {
    name: newName,
    type: policyType,
    identityRoles: roles,
    serviceRoles: roles,
    edgeRouterRoles: roles,
    postureCheckRoles: roles,
    semantic: semantic.optional(),
  },
  plan: (input, draft, context) => planPolicy(context, draft, input),
});

export const removePolicy = defineWriteTool({
  name: "ziti_policy_remove",
  description: "Remove an OpenZiti policy. Use it to withdraw what it grants.",
  input: { policy: known, type: policyType.optional() },
  plan: ({ policy, type }, draft, context) => planPolicyRemoval(context, draft, policy, type),
});

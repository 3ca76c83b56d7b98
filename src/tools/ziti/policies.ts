import { apiOf } from "../../systems/ziti/api/api.js";
import { policyFamily, semantic } from "../../systems/ziti/api/model.js";
import { nameHas } from "../../systems/ziti/identities/identities.js";
import { familyOf, policyType, readPolicies } from "../../systems/ziti/services/policies.js";
import { planPolicy, planPolicyRemoval } from "../../systems/ziti/services/policy-plans.js";
import { defineWriteTool, defineListTool } from "../define.js";
import { namePart } from "../inputs.js";
import { known, newName, roles } from "./inputs.js";

export const listPolicies = defineListTool({
  name: "ziti_policy_list",
  description: "List OpenZiti policies, with names in place of ids. Use it to see who may dial, bind or use a router.",
  filters: { type: policyType.optional(), name: namePart },
  async rows({ type, name }, context) {
    const policies = await readPolicies(await apiOf(context), ...(type ? [familyOf(type)] : policyFamily.options));
    return policies.filter((policy) => policy.type === (type ?? policy.type) && nameHas(policy.name, name));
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

import { z } from "zod";
import { apiOf } from "../../systems/ziti/api/api.js";
import { ROUTERS } from "../../systems/ziti/api/model.js";
import { nameHas } from "../../systems/ziti/identities/identities.js";
import {
  planRouterCreation,
  planRouterEnrollment,
  planRouterRemoval,
} from "../../systems/ziti/services/router-plans.js";
import { defineWriteTool, defineListTool } from "../define.js";
import { namePart } from "../inputs.js";
import { attributes, known, newName } from "./inputs.js";

export const listRouters = defineListTool({
  name: "ziti_router_list",
  description: "List OpenZiti edge routers. Use it to see which are enrolled and online.",
  filters: { name: namePart, online: z.boolean().optional() },
  async rows({ name, online }, context) {
    const rows = (await (await apiOf(context)).all(ROUTERS)).map((router) => ({
      id: router.id,
      name: router.name,
      roleAttributes: router.roleAttributes,
      online: router.isOnline,
      enrolled: router.isVerified,
      tokenExpiresAt: router.enrollmentExpiresAt,
      tunneler: router.isTunnelerEnabled || undefined,
      disabled: router.disabled || undefined,
      hostname: router.hostname,
      version: router.versionInfo?.version,
    }));
    return rows.filter((row) => nameHas(row.name, name) && row.online === (online ?? row.online));
  },
});

export const createRouter = defineWriteTool({
  name: "ziti_router_create",
  description:
    'Create an OpenZiti edge router; returns a reference to the JWT for "ziti router enroll". Use it to add a site.',
  additive: true,
  input: {
    name: newName,
    roleAttributes: attributes,
    tunneler: z.boolean().optional().describe("It can host services itself"),
    noTraversal: z.boolean().optional(),
    cost: z.int().min(0).max(65_535).optional(),
  },
  plan: (input, draft) => planRouterCreation(draft, input),
});

export const enrollRouter = defineWriteTool({
  name: "ziti_router_enroll",
  description:
    "Issue a new enrollment JWT for an OpenZiti router; an enrolled one is cut off at once. Use it when its token expired or its key is lost.",
  reversible: false,
  input: { router: known },
  plan: ({ router }, draft, context) => planRouterEnrollment(context, draft, router),
});

export const removeRouter = defineWriteTool({
  name: "ziti_router_remove",
  description: "Remove an OpenZiti edge router; final once it has enrolled. Use it when its site is retired.",
  input: { router: known },
  plan: ({ router }, draft, context) => planRouterRemoval(context, draft, router),
});

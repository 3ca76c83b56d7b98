import { z } from "zod";
import { defineKind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { apiOf, pathOf, writeInSteps } from "../api/api.js";
import { mapping, restorableFields, ROUTERS } from "../api/model.js";
import { defineNamedKind, nameRef } from "../api/named-kind.js";
import { keepRouterEnrollment } from "../enrollment/tokens.js";
import { callerAtRisk, isHostedOn } from "./caller.js";
import { asSet } from "./policies.js";

const routerState = z.object({
  roleAttributes: z.array(z.string()),
  isTunnelerEnabled: z.boolean(),
  noTraversal: z.boolean(),
  cost: z.number(),
  enrolled: z.boolean().optional(),
  /** Its other fields, as the API takes them. */
  rest: mapping.optional(),
});
type RouterState = z.output<typeof routerState>;

function view({ roleAttributes, isTunnelerEnabled, noTraversal, cost }: RouterState): Record<string, unknown> {
  return { roleAttributes, isTunnelerEnabled, noTraversal, cost };
}

export const routerKind = defineNamedKind({
  name: "ziti.router",
  collection: ROUTERS,
  state: routerState,
  view,
  stateOf: (router): RouterState => ({
    roleAttributes: asSet(router.roleAttributes),
    isTunnelerEnabled: router.isTunnelerEnabled,
    noTraversal: router.noTraversal ?? false,
    cost: router.cost ?? 0,
    enrolled: router.isVerified,
    rest: {
      ...restorableFields(router),
      disabled: router.disabled,
      tags: router.tags ?? {},
      appData: router.appData ?? {},
    },
  }),
  async create(name, state, session) {
    const id = await session.api.create(ROUTERS.path, { name, ...state.rest, ...view(state) });
    return keepRouterEnrollment(session, name, id);
  },
  update: (router, _before, after, { api }) => api.update("PATCH", ROUTERS, router, view(after)),
  mayCut: async ({ ref, after }, service, api) => !after && (await isHostedOn(api, service, ref.name)),
  assess({ ref: { name }, before, after }) {
    if (after)
      return { risks: [risk("widens_access", `Whoever runs the router "${name}" can carry the network's traffic.`)] };
    return {
      irreversible: before?.enrolled ? `"${name}" is enrolled, and its certificate is deleted with it.` : undefined,
    };
  },
});

export const routerEnrollmentKind = defineKind({
  type: "action",
  name: "ziti.router-enrollment",
  ref: nameRef,
  state: z.object({ id: z.string(), enrolled: z.boolean() }),
  label: ({ name }) => `enrollment of Ziti router "${name}"`,
  write: ({ ref, after }, context) =>
    writeInSteps(context, async (api) => {
      if (!after) return undefined;
      await api.write("POST", pathOf(ROUTERS, after.id, "/re-enroll"));
      return keepRouterEnrollment({ api, context }, ref.name, after.id);
    }),
  assess: async ({ ref, after }, context) => ({
    cutsCaller: await apiOf(context).then((api) =>
      callerAtRisk(api, context, (service) => isHostedOn(api, service, ref.name)),
    ),
    irreversible: after?.enrolled
      ? `Its certificate is deleted at once: "${ref.name}" is cut off until it enrolls again.`
      : "Its earlier token cannot be restored.",
  }),
});

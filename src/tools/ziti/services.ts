import { z } from "zod";
import { apiOf } from "../../systems/ziti/api/api.js";
import { nameHas } from "../../systems/ziti/identities/identities.js";
import { describeReach } from "../../systems/ziti/services/configs.js";
import { planPublication, planServiceRemoval } from "../../systems/ziti/services/plans.js";
import { abridged, asSet, audienceOf, type Policy } from "../../systems/ziti/services/policies.js";
import { readServices } from "../../systems/ziti/services/services.js";
import { defineWriteTool, defineListTool } from "../define.js";
import { namePart } from "../inputs.js";
import { attributes, interceptAddress, known, newName, roles, targetAddress } from "./inputs.js";

export const listZitiServices = defineListTool({
  name: "ziti_service_list",
  description:
    "List OpenZiti services with their addresses, who may dial and bind them, and their terminators. Use it to see what is published.",
  filters: { name: namePart },
  async rows({ name }, context) {
    const who = (policies: Policy[]): string[] => abridged(asSet(policies.flatMap(audienceOf)), 20);
    const services = (await readServices(await apiOf(context))).filter((service) => nameHas(service.name, name));
    return services.map(({ intercepts, targets, dial, bind, ...service }) => ({
      ...service,
      intercepts: abridged(intercepts.flatMap(describeReach), 20),
      targets: abridged(targets.flatMap(describeReach), 20),
      dial: who(dial),
      bind: who(bind),
    }));
  },
});

export const publishService = defineWriteTool({
  name: "ziti_service_publish",
  description:
    'Publish or update an OpenZiti service in one change: configs, service and policies. Roles are "#attribute" or "@name". Use it to put a backend on the overlay.',
  input: {
    name: newName,
    intercept: interceptAddress.describe("host:port that clients dial"),
    target: targetAddress.describe("host:port, as the hosting identity sees it"),
    protocol: z.enum(["tcp", "udp"]).optional(),
    dial: roles.describe("Identities that may use it"),
    bind: roles.describe("Identities that host it"),
    routers: roles,
    roleAttributes: attributes,
  },
  plan: (input, draft, context) => planPublication(context, draft, input),
});

export const removeZitiService = defineWriteTool({
  name: "ziti_service_remove",
  description:
    "Remove an OpenZiti service with the configs and policies that serve it alone. Use it when its backend is retired.",
  input: { service: known },
  plan: ({ service }, draft, context) => planServiceRemoval(context, draft, service),
});

import { type Step, stepsOf } from "../../changes/step.js";
import { isStepOf, type RouteSource, withItem } from "../route-source.js";
import { apiOf } from "./api/api.js";
import { exposureOf } from "./exposure.js";
import { configKind, serviceKind } from "./services/kinds.js";
import { POLICY_KINDS } from "./services/policy-kinds.js";
import { joinServices, readServiceParts, type ServiceParts } from "./services/services.js";

const named = (name: string) => (item: { name: string }) => item.name === name;

/** What does not exist yet has its name for an id. */
function partsAfter(now: ServiceParts, steps: readonly Step[]): ServiceParts {
  let { configs, services, policies } = now;
  for (const { ref, after } of stepsOf(steps, configKind)) {
    const id = configs.find(named(ref.name))?.id ?? ref.name;
    configs = withItem(configs, named(ref.name), after && { id, ...ref, ...after });
  }
  for (const { ref, after } of stepsOf(steps, serviceKind)) {
    const id = services.find(named(ref.name))?.id ?? ref.name;
    const own = after?.configs.flatMap((name) => configs.find(named(name))?.id ?? []) ?? [];
    services = withItem(services, named(ref.name), after && { id, ...ref, ...after, configs: own });
  }
  for (const { ref, after } of stepsOf(steps, POLICY_KINDS.service)) {
    policies = withItem(policies, named(ref.name), after && { ...ref, ...after });
  }
  return { ...now, configs, services, policies };
}

const ziti: RouteSource = {
  name: "Ziti",
  isChangedBy: isStepOf(configKind, serviceKind, POLICY_KINDS.service),
  async read(context, steps) {
    const parts = await readServiceParts(await apiOf(context));
    return {
      before: joinServices(parts).map(exposureOf),
      after: joinServices(partsAfter(parts, steps)).map(exposureOf),
    };
  },
};

export const sources = (): RouteSource[] => [ziti];

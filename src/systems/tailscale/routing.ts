import { stepsOf } from "../../changes/step.js";
import { isStepOf, type PlannedRoutes, type RouteSource } from "../route-source.js";
import { backendOf } from "./backend.js";
import { routerExposures, ruleExposures } from "./exposure.js";
import { deviceKind, routesKind } from "./kinds/devices.js";
import { withEntries } from "./policy-editing/entries.js";
import { policyEntriesKind, policyKind } from "./policy-editing/kinds.js";
import { parsePolicy } from "./tailnet.js";

const policy: RouteSource = {
  name: "the tailnet's policy",
  isChangedBy: isStepOf(policyKind, policyEntriesKind),
  async read(context, steps) {
    const [[whole], edits] = [stepsOf(steps, policyKind), stepsOf(steps, policyEntriesKind)];
    const { text } = (whole ?? edits[0])?.before ?? (await backendOf(context).policy());
    const edited = edits.reduce(
      (rest, { after }) => withEntries(rest, after?.entries ?? []),
      whole?.after?.text ?? text,
    );
    return { before: ruleExposures(parsePolicy(text)), after: ruleExposures(parsePolicy(edited)) };
  },
};

const routers: RouteSource = {
  name: "the tailnet's devices",
  isChangedBy: isStepOf(routesKind, deviceKind),
  async read(context, steps) {
    const approved = new Map([
      ...stepsOf(steps, routesKind).map(({ ref, after }) => [ref.id, after?.routes ?? []] as const),
      ...stepsOf(steps, deviceKind).map(({ ref }): [string, string[]] => [ref.id, []]),
    ]);
    const routes: PlannedRoutes = { before: [], after: [] };
    for (const [id, enabledRoutes] of approved) {
      const device = await backendOf(context).device(id);
      if (!device) continue;
      routes.before.push(...routerExposures(device));
      routes.after.push(...routerExposures({ ...device, enabledRoutes }));
    }
    return routes;
  },
};

export const sources = (): RouteSource[] => [policy, routers];

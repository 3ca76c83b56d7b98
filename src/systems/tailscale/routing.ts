import type { Step } from "../../changes/step.js";
import type { Route } from "../../routes/route.js";
import { type PlannedRoutes, type RouteSource, stepsOf } from "../route-source.js";
import { backendOf } from "./backend.js";
import { routerExposures, ruleExposures } from "./exposure.js";
import { deviceKind, routesKind } from "./kinds/devices.js";
import { withEntries } from "./policy-editing/entries.js";
import { policyEntriesKind, policyKind } from "./policy-editing/kinds.js";
import { parsePolicy } from "./tailnet.js";

/** The access diff of the kinds judges the risk, since it knows which devices a rule covers. */
function judgedByKinds({ before, after }: PlannedRoutes): PlannedRoutes {
  const marked = (rows: Route[]): Route[] => rows.map((row) => ({ ...row, noRisk: true }));
  return { before: marked(before), after: marked(after) };
}

const isOf = (step: Step, ...kinds: { name: string }[]): boolean => kinds.some(({ name }) => name === step.kind.name);

const policy: RouteSource = {
  name: "the tailnet's policy",
  isChangedBy: (step) => isOf(step, policyKind, policyEntriesKind),
  async read(context, steps) {
    const [[whole], edits] = [stepsOf(steps, policyKind), stepsOf(steps, policyEntriesKind)];
    const { text } = (whole ?? edits[0])?.before ?? (await backendOf(context).policy());
    const edited = edits.reduce(
      (rest, { after }) => withEntries(rest, after?.entries ?? []),
      whole?.after?.text ?? text,
    );
    return judgedByKinds({ before: ruleExposures(parsePolicy(text)), after: ruleExposures(parsePolicy(edited)) });
  },
};

const routers: RouteSource = {
  name: "the tailnet's devices",
  isChangedBy: (step) => isOf(step, routesKind, deviceKind),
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
    return judgedByKinds(routes);
  },
};

export const sources = (): RouteSource[] => [policy, routers];

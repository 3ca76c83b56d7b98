import { viewOf } from "../../changes/kind.js";
import { objectKey, type Step } from "../../changes/step.js";
import { isRecord, valueAt, canonicalJson } from "../../formats/data.js";
import { cached } from "../../formats/maps.js";
import type { Instance } from "../../instance/instance.js";
import type { Route } from "../../routes/route.js";
import type { RouteSource } from "../route-source.js";
import type { PlannedRoute } from "./provider.js";
import { exposureOf, sourceName, withParts } from "./route-exposure.js";
import { allTunnels, type OpenTunnel } from "./tunnels.js";

/** A Cloudflare tunnel's own reference has its name as `name`. */
function concerns(name: string, { ref }: Step): boolean {
  return (valueAt(ref, ["tunnel"]) ?? valueAt(ref, ["name"])) === name;
}

function sourceOf(tunnel: OpenTunnel): RouteSource {
  const { name, provider, settings } = tunnel;
  return {
    name: sourceName(name),
    remote: provider.remote ? settings : undefined,
    isChangedBy: (step) => concerns(name, step),
    async whyStopped(context) {
      const { state, detail } = await provider.status(tunnel, context);
      return state === "down" ? detail : undefined;
    },
    async read(context, steps, matters) {
      const routesAfter = await provider.plannedRoutes(tunnel, context, matters);
      const stepFor = new Map(steps.map((step) => [objectKey(step.kind.name, step.ref), step]));
      // A route that the steps leave alone is one object before and after, and so is its row.
      const known = new Map<PlannedRoute, Route>();
      const rows = (side: "before" | "after"): Route[] =>
        withParts(routesAfter(side === "after" ? steps : [])).map((route) => {
          // Unless the provider says which settings matter, all do.
          const step = route.routing?.settings ? undefined : stepFor.get(objectKey(route.kind, route.ref));
          const view = step && viewOf(step.kind, step[side]);
          const viewed = isRecord(view) ? view : undefined;
          const row = (): Route => Object.assign(exposureOf(tunnel, route), { settings: viewed }, route.routing);
          return step ? row() : cached(known, route, row);
        });
      const before = rows("before");
      if (steps.length === 0) return { before, after: before };
      const unloaded = new Set((await provider.notYetLoaded?.(tunnel, context))?.map(canonicalJson));
      const isLoaded = ({ object }: Route): boolean => unloaded.size === 0 || !unloaded.has(canonicalJson(object?.ref));
      return { before: before.filter(isLoaded), after: rows("after") };
    },
  };
}

export async function sources(instance: Instance): Promise<RouteSource[]> {
  const { tunnels, broken } = await allTunnels(instance);
  return [
    ...tunnels.map(sourceOf),
    ...broken.map(({ name, error }) => ({
      name: sourceName(name),
      isChangedBy: (step: Step) => concerns(name, step),
      read: () => Promise.reject(error),
    })),
  ];
}

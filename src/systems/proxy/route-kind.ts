import { isNew } from "../../changes/apply/bulk.js";
import { defineKind } from "../../changes/kind.js";
import { joinHostPort } from "../../formats/address.js";
import { valueAt } from "../../formats/data.js";
import { saveEdits } from "../../host/managed-file.js";
import { isListening } from "../../host/sockets.js";
import { gatewayStatus, reloadGateway } from "./gateway-control.js";
import {
  nextRoutes,
  type RouteRef,
  routeRef,
  type RouteState,
  routeState,
  stateIn,
  withRoute,
  withRoutes,
} from "./route-edits.js";
import { checkRoute } from "./route-guard.js";
import { withNewPassword } from "./route-password.js";
import { NEW_PASSWORD, route, targetsOf, hasAccessCheck } from "./service.js";
import { readServicesFile } from "./services-file.js";

export function routeName({ host, path }: RouteRef): string {
  return path === "/" ? host : host + path;
}

async function silentTargets(states: readonly (RouteState | null)[]): Promise<string[]> {
  const all = states.flatMap((state) => (state ? targetsOf(route.parse(state.entry)) : []));
  const targets = [...new Map(all.map((target) => [joinHostPort(target.host, target.port), target])).values()];
  const answers = await Promise.all(targets.map((target) => isListening(target)));
  return targets
    .filter((_, index) => !answers[index])
    .map(({ host, port }) => `Nothing is listening on ${joinHostPort(host, port)}.`);
}

/** One path of one host, so that changes to a service's other paths never stand in the way of an undo. */
export const routeKind = defineKind({
  type: "file",
  name: "proxy.route",
  ref: routeRef,
  state: routeState,
  harmless: true,
  close: () => null,
  label: (ref) => `route ${routeName(ref)}`,
  view: ({ entry }) => route.parse(entry),
  guard: ({ ref, before, after }, context) =>
    checkRoute(context, ref.host, route.parse(after.entry), before ? route.parse(before.entry) : undefined),
  read: async (ref, { instance }) => stateIn(await readServicesFile(instance), ref),
  async write({ ref, before, after: planned }, { instance }) {
    const made = planned && (await withNewPassword(instance, ref.host, planned.entry));
    const after = made && { ...planned, entry: made.entry };
    const file = await readServicesFile(instance);
    const saved = await saveEdits(instance, [{ file, text: withRoute(file, { ref, before, after }) }], {
      create: true,
    });
    return { ...saved, result: { password: made?.password } };
  },
  writeMany: {
    groupOf(step) {
      if (valueAt(step.after, ["entry", "auth", "password"]) === NEW_PASSWORD) return undefined;
      if (step.after) return String(isNew(step));
      // The gateway may read the file between two saves, so a protected route must not go before an open one.
      return String(hasAccessCheck(step.before?.entry ?? {}));
    },
    next: async (steps, { instance }) => nextRoutes(await readServicesFile(instance), steps),
    async write(steps, { instance }) {
      const file = await readServicesFile(instance);
      const text = withRoutes(file, steps);
      return text === undefined ? undefined : saveEdits(instance, [{ file, text }], { create: true });
    },
  },
  activation: {
    program: () => "gateway",
    async run(steps, { instance }) {
      const [live, silent] = await Promise.all([
        reloadGateway(instance),
        silentTargets(steps.map(({ after }) => after)),
      ]);
      const stopped = "The gateway is not running, so this is stored but not live. Start it with proxy_start.";
      // The gateway has an environment of its own, in which a secret may be missing.
      const { warnings = [] } =
        live && steps.some(({ after }) => after?.entry.signature ?? after?.entry.auth)
          ? await gatewayStatus(instance)
          : {};
      return { live, stopped: !live, warnings: [...(live ? warnings : [stopped]), ...silent] };
    },
  },
});

import { z } from "zod";
import { defineKind, type Transition } from "../../changes/kind.js";
import { joinHostPort } from "../../formats/address.js";
import { valueAt } from "../../formats/data.js";
import { yamlFormat } from "../../formats/yaml/index.js";
import { saveEdits } from "../../host/managed-file.js";
import { isListening } from "../../host/sockets.js";
import { gatewayStatus, reloadGateway } from "./gateway-control.js";
import { checkRoute } from "./route-guard.js";
import { withNewPassword } from "./route-password.js";
import { NEW_PASSWORD, route, targetsOf } from "./service.js";
import { readServicesFile, SERVICES_FILE, type ServicesFile } from "./services-file.js";

const mapping = z.record(z.string(), z.unknown());
const routeRef = z.object({ host: z.string(), path: z.string() });
const routeState = z.object({
  /** As written in the file. */
  entry: mapping,
  /** Where it stood, so that undoing its removal gives back the same bytes. */
  origin: z.object({ serviceIndex: z.int(), routeIndex: z.int(), service: mapping, source: z.string() }).optional(),
});

export type RouteRef = z.output<typeof routeRef>;
type RouteState = z.output<typeof routeState>;

export function routeName({ host, path }: RouteRef): string {
  return path === "/" ? host : host + path;
}

function locate({ services }: ServicesFile, { host, path }: RouteRef) {
  const serviceIndex = services.findIndex((service) => service.host === host);
  const paths = services[serviceIndex]?.paths ?? [];
  const routeIndex = paths.findIndex((entry) => entry.path === path);
  const servicePath = ["services", serviceIndex];
  const routePath = [...servicePath, "paths", routeIndex];
  // A service goes with its last route.
  return {
    serviceIndex,
    routeIndex,
    servicePath,
    routePath,
    routeCount: paths.length,
    ownPath: paths.length > 1 ? routePath : servicePath,
  };
}

function edit(file: ServicesFile, { ref, after }: Transition<RouteRef, RouteState>): string {
  const { text } = file;
  const { serviceIndex, routeIndex, servicePath, routePath, routeCount, ownPath } = locate(file, ref);
  if (after === null) return yamlFormat.remove(text, SERVICES_FILE, ownPath);
  const { entry, origin } = after;
  if (routeIndex !== -1) return yamlFormat.set(text, SERVICES_FILE, routePath, entry);
  if (serviceIndex !== -1) {
    const index = Math.min(origin?.routeIndex ?? Infinity, routeCount);
    return yamlFormat.insert(text, SERVICES_FILE, [...servicePath, "paths"], index, entry, origin?.source);
  }
  const index = Math.min(origin?.serviceIndex ?? Infinity, file.services.length);
  const service = { host: ref.host, ...origin?.service, paths: [entry] };
  return yamlFormat.insert(text, SERVICES_FILE, ["services"], index, service, origin?.source);
}

function withNewRoutes(file: ServicesFile, routes: readonly { ref: RouteRef; state: RouteState }[]): string {
  const byHost = new Map<string, unknown[]>();
  for (const { ref, state } of routes) byHost.set(ref.host, [...(byHost.get(ref.host) ?? []), state.entry]);
  let { text } = file;
  for (const [index, { host }] of file.services.entries()) {
    text = yamlFormat.append(text, SERVICES_FILE, ["services", index, "paths"], byHost.get(host) ?? []);
    byHost.delete(host);
  }
  const services = [...byHost].map(([host, paths]) => ({ host, paths }));
  return yamlFormat.append(text, SERVICES_FILE, ["services"], services);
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
  name: "proxy.route",
  ref: routeRef,
  state: routeState,
  harmless: true,
  label: (ref) => `route ${routeName(ref)}`,
  view: ({ entry }) => route.parse(entry),
  guard: ({ ref, before, after }, context) =>
    checkRoute(context, ref.host, route.parse(after.entry), before ? route.parse(before.entry) : undefined),
  async read(ref, { instance }) {
    const file = await readServicesFile(instance);
    const { serviceIndex, routeIndex, servicePath, routePath, ownPath } = locate(file, ref);
    if (routeIndex === -1) return null;
    const { paths: _paths, ...service } = mapping.parse(valueAt(file.data, servicePath));
    const source = yamlFormat.sourceOf(file.text, SERVICES_FILE, ownPath);
    return {
      entry: mapping.parse(valueAt(file.data, routePath)),
      origin: { serviceIndex, routeIndex, service, source },
    };
  },
  async write({ ref, before, after: planned }, { instance }) {
    const made = planned && (await withNewPassword(instance, ref.host, planned.entry));
    const after = made && { ...planned, entry: made.entry };
    const file = await readServicesFile(instance);
    const saved = await saveEdits(instance, [{ file, text: edit(file, { ref, before, after }) }], { create: true });
    return { ...saved, result: { password: made?.password } };
  },
  createMany: {
    takes: ({ entry, origin }) => !origin && valueAt(entry, ["auth", "password"]) !== NEW_PASSWORD,
    async write(routes, { instance }) {
      const file = await readServicesFile(instance);
      return saveEdits(instance, [{ file, text: withNewRoutes(file, routes) }], { create: true });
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

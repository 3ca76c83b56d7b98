import { z } from "zod";
import { isNew } from "../../changes/apply/bulk.js";
import type { Transition } from "../../changes/kind.js";
import { valueAt } from "../../formats/data.js";
import type { ItemEdit } from "../../formats/format.js";
import { independentEdits } from "../../formats/item-edits.js";
import { appendTo } from "../../formats/maps.js";
import { yamlFormat } from "../../formats/yaml/index.js";
import { SERVICES_FILE, type ServicesFile } from "./services-file.js";

const mapping = z.record(z.string(), z.unknown());
export const routeRef = z.object({ host: z.string(), path: z.string() });
export const routeState = z.object({
  /** As written in the file. */
  entry: mapping,
  /** Where it stood, so that undoing its removal gives back the same bytes. */
  origin: z.object({ serviceIndex: z.int(), routeIndex: z.int(), service: mapping, source: z.string() }).optional(),
});

export type RouteRef = z.output<typeof routeRef>;
export type RouteState = z.output<typeof routeState>;
type RouteTransition = Transition<RouteRef, RouteState>;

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

export function stateIn(file: ServicesFile, ref: RouteRef): RouteState | null {
  const { serviceIndex, routeIndex, servicePath, routePath, ownPath } = locate(file, ref);
  if (routeIndex === -1) return null;
  const { paths: _paths, ...service } = mapping.parse(valueAt(file.data, servicePath));
  const source = yamlFormat.sourceOf(file.text, SERVICES_FILE, ownPath);
  return { entry: mapping.parse(valueAt(file.data, routePath)), origin: { serviceIndex, routeIndex, service, source } };
}

function editOf(file: ServicesFile, { ref, after }: RouteTransition): ItemEdit {
  const { serviceIndex, routeIndex, servicePath, routePath, routeCount, ownPath } = locate(file, ref);
  if (after === null) return { kind: "remove", path: ownPath };
  const { entry, origin } = after;
  if (routeIndex !== -1) return { kind: "set", path: routePath, value: entry };
  const source = origin?.source;
  if (serviceIndex !== -1) {
    const index = Math.min(origin?.routeIndex ?? Infinity, routeCount);
    return { kind: "insert", path: [...servicePath, "paths", index], value: entry, source };
  }
  const service = { host: ref.host, ...origin?.service, paths: [entry] };
  return { kind: "insert", path: ["services", origin?.serviceIndex ?? Infinity], value: service, source };
}

export function withRoute(file: ServicesFile, transition: RouteTransition): string {
  const { kind, path, value, source } = editOf(file, transition);
  if (kind === "remove") return yamlFormat.remove(file.text, SERVICES_FILE, path);
  if (kind === "set") return yamlFormat.set(file.text, SERVICES_FILE, path, value);
  const index = Math.min(Number(path.at(-1)), path.length > 2 ? Infinity : file.services.length);
  return yamlFormat.insert(file.text, SERVICES_FILE, path.slice(0, -1), index, value, source);
}

function independent<T extends RouteTransition>(file: ServicesFile, steps: readonly T[]): (ItemEdit & { step: T })[] {
  const edits = independentEdits(
    steps.map((step) => ({ ...editOf(file, step), step })),
    file.services.length,
  );
  // A host's second route goes into the service that its first one brings back.
  const hosts = new Set<string>();
  const repeat = edits.findIndex(({ kind, step }) => kind === "insert" && hosts.size === hosts.add(step.ref.host).size);
  return repeat === -1 ? edits : edits.slice(0, repeat);
}

/** Those of a run of steps that `withRoutes` can write at once. */
export function nextRoutes<T extends RouteTransition>(file: ServicesFile, steps: readonly T[]): T[] {
  return steps.every(isNew) ? [...steps] : independent(file, steps).map(({ step }) => step);
}

function withNewRoutes(file: ServicesFile, steps: readonly RouteTransition[]): string {
  const byHost = new Map<string, unknown[]>();
  for (const { ref, after } of steps) appendTo(byHost, ref.host, after?.entry);
  let { text } = file;
  for (const [index, { host }] of file.services.entries()) {
    text = yamlFormat.append(text, SERVICES_FILE, ["services", index, "paths"], byHost.get(host) ?? []);
    byHost.delete(host);
  }
  const services = [...byHost].map(([host, paths]) => ({ host, paths }));
  return yamlFormat.append(text, SERVICES_FILE, ["services"], services);
}

/** Undefined when they must be written one by one. */
export function withRoutes(file: ServicesFile, steps: readonly RouteTransition[]): string | undefined {
  if (steps.every(isNew)) return withNewRoutes(file, steps);
  const edits = independent(file, steps);
  return edits.length === steps.length ? yamlFormat.editItems(file.text, SERVICES_FILE, edits) : undefined;
}

import type { ReservedEndpoint } from "../changes/context.js";
import type { AnyKind } from "../changes/kind.js";
import type { WriteRegistry } from "../changes/write-context.js";
import { Failure } from "../errors.js";
import type { Instance } from "../instance/instance.js";
import { perInstance } from "../instance/per-instance.js";
import { readOnce } from "../instance/same-reads.js";
import { liveListeners, serveSettings } from "../instance/serve-settings.js";
import type { System } from "./system.js";

export function configuredSystems(systems: readonly System[], instance: Instance): System[] {
  return systems.filter((system) => system.features(instance).length > 0);
}

async function ownEndpoints(instance: Instance): Promise<ReservedEndpoint[]> {
  const ports = [serveSettings(instance).port, ...(await liveListeners(instance)).map(({ port }) => port)];
  return ports.map((port) => ({ host: "localhost", port, what: "netwright's own MCP server" }));
}

async function adminEndpoints(system: System, instance: Instance): Promise<ReservedEndpoint[]> {
  try {
    return (await (await system.load()).reservedEndpoints?.(instance)) ?? [];
  } catch {
    // A system whose settings are broken reports that itself, and must not stop writes to the others.
    return [];
  }
}

async function reservedEndpoints(systems: readonly System[], instance: Instance): Promise<ReservedEndpoint[]> {
  const ofSystems = configuredSystems(systems, instance).map((system) => adminEndpoints(system, instance));
  const { vaultEndpoints } = await import("../secrets/vault/settings.js");
  const ofVault = vaultEndpoints(instance).map((endpoint) => ({ ...endpoint, what: "Vault's API" }));
  return [...(await Promise.all([ownEndpoints(instance), ...ofSystems])).flat(), ...ofVault];
}

/** Where a system has several files and some can be written, only the write itself knows whether it needs another. */
async function checkFileWritable(system: System, instance: Instance, ref: unknown): Promise<void> {
  const { whyUnwritable } = await import("../host/managed-file.js");
  const place = system.settingsPath?.(instance, ref);
  const main = instance.setting(...(place ?? [system.section]), "config");
  if (typeof main !== "string") return;
  const all = place ? undefined : await (await system.load()).managedFiles?.(instance);
  const failures = await Promise.all((all ?? [instance.path(main)]).map(whyUnwritable));
  if (failures[0] && failures.every(Boolean)) throw failures[0];
}

export function createRegistry(systems: readonly System[]): WriteRegistry {
  // A lease looks its kind up many times, and an import costs time even when it is loaded.
  const kinds = new Map<string, AnyKind>();
  const systemOf = (kind: string): System | undefined => systems.find(({ name }) => kind.startsWith(`${name}.`));
  return {
    checkSettings: perInstance(async (instance) =>
      (await import("./settings-check.js")).checkSettings(systems, instance),
    ),
    lockOf: (kind) => systemOf(kind)?.lockOf?.(kind) ?? /^\w+/.exec(kind)?.[0] ?? kind,
    settingsPath(instance, kind, ref) {
      const system = systemOf(kind);
      return system && (system.settingsPath?.(instance, ref) ?? [system.section]);
    },
    async checkFileWritable(instance, kind, ref) {
      const system = systemOf(kind);
      if (system) await checkFileWritable(system, instance, ref);
    },
    handToKeeper: async (instance, changeId) =>
      (await import("../host/keeper-control.js")).handToKeeper(instance, changeId),
    async kind(name) {
      if (name.startsWith("core.")) return (await import("../changes/leases/kind.js")).leaseKind;
      const kind =
        kinds.get(name) ?? (await systemOf(name)?.load())?.kinds.find((candidate) => candidate.name === name);
      if (!kind) throw new Failure("unavailable", `This netwright does not know objects of the kind "${name}".`);
      kinds.set(name, kind);
      return kind;
    },
    reservedEndpoints: (instance) => readOnce("reserved", () => reservedEndpoints(systems, instance)),
    async routesTo(context, ports, only) {
      // Loaded here, since this file is part of every start.
      const { isLoopback, reachable } = await import("../formats/address.js");
      const asked = configuredSystems(systems, context.instance).filter(({ name, forwards }) =>
        only ? name === only : forwards,
      );
      const lists = await Promise.all(asked.map(async (system) => (await system.exposure()).listExposures(context)));
      const routes = lists.flatMap(({ exposures }) => exposures);
      const found = routes.filter(
        ({ endpoint, isSocket }) =>
          !isSocket && endpoint && ports.includes(endpoint.port) && isLoopback(reachable(endpoint).host),
      );
      return { routes: found, unread: lists.flatMap(({ unknown = [] }) => unknown) };
    },
  };
}

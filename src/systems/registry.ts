import type { Context, Registry, ReservedEndpoint } from "../changes/context.js";
import { Failure } from "../errors.js";
import type { Instance } from "../instance/instance.js";
import { perInstance } from "../instance/per-instance.js";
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

/**
 * Asked while a write holds the lock, so a slow API is cancelled. frp's rows come from its file, and it waits
 * out its own timeout instead.
 */
const FORWARDS_MS = 5000;

type Forwards = Awaited<ReturnType<Registry["forwards"]>>;

async function forwardsOfSystem(system: System, context: Context): Promise<Forwards> {
  const source = await system.exposure();
  const listed = await source.listExposures(context).catch(() => undefined);
  const whole = listed !== undefined && !listed.unknown?.length;
  return {
    forwards: listed?.exposures.filter(({ audience }) => audience !== "local") ?? [],
    unknown: whole ? [] : [system.name],
  };
}

async function forwardsOf(systems: readonly System[], context: Context): Promise<Forwards> {
  const timed = { ...context, signal: AbortSignal.timeout(FORWARDS_MS) };
  const forwarding = configuredSystems(systems, context.instance).filter(({ forwards }) => forwards);
  const all = await Promise.all(forwarding.map((system) => forwardsOfSystem(system, timed)));
  return { forwards: all.flatMap(({ forwards }) => forwards), unknown: all.flatMap(({ unknown }) => unknown) };
}

export function createRegistry(systems: readonly System[]): Registry {
  const systemOf = (kind: string): System | undefined => systems.find(({ name }) => kind.startsWith(`${name}.`));
  return {
    checkSettings: perInstance(async (instance) =>
      (await import("./settings-check.js")).checkSettings(systems, instance),
    ),
    settingsPath(instance, kind, ref) {
      const system = systemOf(kind);
      return system && (system.settingsPath?.(instance, ref) ?? [system.section]);
    },
    entrust: async (instance, changeId) => (await import("../changes/keeper-control.js")).entrust(instance, changeId),
    async kind(name) {
      if (name.startsWith("core.")) return (await import("../changes/leases/kind.js")).leaseKind;
      const kind = (await systemOf(name)?.load())?.kinds.find((candidate) => candidate.name === name);
      if (!kind) throw new Failure("unavailable", `This netwright does not know objects of the kind "${name}".`);
      return kind;
    },
    forwards: (context) => forwardsOf(systems, context),
    async reservedEndpoints(instance) {
      const ofSystems = configuredSystems(systems, instance).map((system) => adminEndpoints(system, instance));
      const { vaultEndpoints } = await import("../secrets/vault/settings.js");
      const ofVault = vaultEndpoints(instance).map((endpoint) => ({ ...endpoint, what: "Vault's API" }));
      return [...(await Promise.all([ownEndpoints(instance), ...ofSystems])).flat(), ...ofVault];
    },
  };
}

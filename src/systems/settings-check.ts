import { guardOf } from "../changes/guard/guard.js";
import { receiversOf, watchInterval } from "../changes/notify/settings.js";
import { Failure, toFailure } from "../errors.js";
import { type DataPath, describePath, isRecord } from "../formats/data.js";
import { fleetSettings } from "../instance/fleet-settings.js";
import type { Instance } from "../instance/instance.js";
import { serveSettings } from "../instance/serve-settings.js";
import type { System } from "./system.js";

const OWN_SECTIONS: Record<string, (instance: Instance) => unknown> = {
  guard: guardOf,
  serve: serveSettings,
  fleet: fleetSettings,
  watch: watchInterval,
  notify: receiversOf,
  vault: async (instance) => (await import("../secrets/vault/settings.js")).vaultSettings(instance),
};

function nestedGuard(data: unknown, path: DataPath): DataPath | undefined {
  if (isRecord(data) && "guard" in data) return [...path, "guard"];
  const children = Array.isArray(data) ? [...data.entries()] : isRecord(data) ? Object.entries(data) : [];
  return children.map(([key, child]) => nestedGuard(child, [...path, key])).find(Boolean);
}

function explained(instance: Instance, section: string, { message }: Failure): Failure {
  const nested = nestedGuard(instance.setting(section), [section]);
  const rule = "No write runs until the owner has corrected netwright.yaml.";
  if (!nested) return new Failure("invalid_input", message, rule, { section });
  const advice = `${instance.placeOf(...nested)}: "guard" is indented under ${describePath(nested.slice(0, -1))}, where it guards nothing; it must start its line.`;
  return new Failure("invalid_input", `${message} ${advice}`, rule);
}

/** Checks every section that netwright.yaml has, since a mistake in one may be a guard that is not in force. */
export async function checkSettings(systems: readonly System[], instance: Instance): Promise<void> {
  const ofSystems = systems.map((system) => [system.section, () => system.checkSettings(instance)] as const);
  for (const [section, check] of [...Object.entries(OWN_SECTIONS), ...ofSystems]) {
    try {
      if (instance.has(section)) await check(instance);
    } catch (error) {
      const failure = toFailure(error);
      // What is merely not set up, such as a variable that this process lacks, stops only its own system.
      if (failure.code === "invalid_input") throw explained(instance, section, failure);
    }
  }
}

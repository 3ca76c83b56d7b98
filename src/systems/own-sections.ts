import { guardOf } from "../changes/guard/guard.js";
import type { Instance } from "../instance/instance.js";
import { serveSettings } from "../instance/serve-settings.js";

/** The sections of netwright.yaml that belong to no system, each with the check that it must pass before a write. */
export const OWN_SECTIONS: Record<string, (instance: Instance) => unknown> = {
  guard: guardOf,
  serve: serveSettings,
  fleet: async (instance) => (await import("../instance/fleet-settings.js")).fleetSettings(instance),
  watch: async (instance) => (await import("../notify/settings.js")).watchInterval(instance),
  notify: async (instance) => (await import("../notify/settings.js")).receiversOf(instance),
  probe: async (instance) => (await import("../instance/probe-settings.js")).probeSettings(instance),
  vault: async (instance) => (await import("../secrets/vault/settings.js")).vaultSettings(instance),
  // A mistake in it loosens nothing, so it stops no write. The doctor reports it.
  discovery: () => undefined,
};

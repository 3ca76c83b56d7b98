import { ignoredBy, notAdopted } from "../host/discovery/discover.js";
import type { Instance } from "../instance/instance.js";
import type { Check, System } from "../systems/system.js";

export async function adoptionChecks(instance: Instance, systems: readonly System[]): Promise<Check[]> {
  // Throws, with the line, if the section is wrong.
  ignoredBy(instance);
  return (await notAdopted(instance, systems)).map(({ program, where, fix }) => ({
    name: `${program}.adopted`,
    status: "warn",
    detail: `${program} (${where}) is on this machine but not adopted, so what it exposes is not on the map.`,
    fix: `${fix} To leave it alone, list it under discovery.ignore in netwright.yaml.`,
  }));
}

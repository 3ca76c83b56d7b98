import { isRecord } from "../../formats/data.js";
import { distinct } from "../../formats/maps.js";
import { type Discovery, type Finder, realPathOf, withoutKnown } from "../../host/discovery/machine.js";
import type { Instance } from "../../instance/instance.js";
import type { TunnelFinder } from "./provider.js";
import { PROVIDERS } from "./providers/index.js";

/** Leaves out the tunnels that the settings have already, and gives each of the others a free name. */
async function place(
  finders: ReadonlyMap<unknown, TunnelFinder>,
  instance: Instance,
  found: readonly Discovery[],
): Promise<Discovery[]> {
  const tunnels = instance.setting("tunnels");
  const adopted = isRecord(tunnels) ? tunnels : {};
  const fresh = await withoutKnown(found, Object.values(adopted), async (entry) => {
    const settings = isRecord(entry) ? entry : {};
    const finder = finders.get(settings.provider);
    if (finder?.identity) return finder.identity(settings, instance);
    return typeof settings.config === "string" && realPathOf(instance.path(settings.config));
  });
  const names = new Set(Object.keys(adopted));
  return fresh.map((each) => {
    if (!each.section) return each;
    const [, name = ""] = each.section.path;
    let free = name;
    for (let count = 2; names.has(free); count++) free = `${name}-${count}`;
    names.add(free);
    return { ...each, section: { ...each.section, path: ["tunnels", free] } };
  });
}

/** Asks each provider that can be found on a machine. */
export async function loadFinder(): Promise<Finder> {
  const finders = new Map<unknown, TunnelFinder>();
  for (const [name, load] of Object.entries(PROVIDERS)) {
    const finder = await (await load()).provider.discovery?.();
    if (finder) finders.set(name, finder);
  }
  const all = [...finders.values()];
  return {
    programs: distinct(all.flatMap(({ programs }) => programs)),
    find: async (machine, starts) => (await Promise.all(all.map((finder) => finder.find(machine, starts)))).flat(),
    place: (instance, found) => place(finders, instance, found),
  };
}

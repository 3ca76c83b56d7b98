import type { System } from "../system.js";

export const tunnelSystem: System = {
  name: "tunnel",
  section: "tunnels",
  features(instance) {
    if (!instance.has("tunnels")) return [];
    const names = Object.keys(instance.setting("tunnels") ?? {});
    return ["tunnel", ...names.map((name) => `tunnel.${String(instance.setting("tunnels", name, "provider"))}`)];
  },
  load: async () => (await import("./module.js")).loadModule(),
  forwards: true,
  exposure: () => import("./exposure.js"),
};

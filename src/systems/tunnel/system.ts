import type { System } from "../system.js";
import { PROVIDERS } from "./providers/index.js";

// Of a name such as "tailscale-serve", neither word means a tunnel.
const providerWords = Object.keys(PROVIDERS).filter((name) => !name.includes("-"));

export const tunnelSystem: System = {
  name: "tunnel",
  section: "tunnels",
  features(instance) {
    if (!instance.has("tunnels")) return [];
    const names = Object.keys(instance.setting("tunnels") ?? {});
    return ["tunnel", ...names.map((name) => `tunnel.${String(instance.setting("tunnels", name, "provider"))}`)];
  },
  checkSettings: async (instance) => (await import("./tunnels.js")).checkTunnelSettings(instance),
  settingsPath(instance, ref) {
    const name = typeof ref === "object" && ref !== null && "tunnel" in ref ? String(ref.tunnel) : undefined;
    return name !== undefined && instance.setting("tunnels", name) ? ["tunnels", name] : undefined;
  },
  // A provider's kinds are named `tunnel.<provider>-<noun>`, and each provider has a lock of its own.
  lockOf: (kindName) => kindName.split("-")[0] ?? kindName,
  closedBy: "tunnel_route_remove",
  load: async () => (await import("./module.js")).loadModule(),
  forwards: true,
  routing: () => import("./routing.js"),
  search: () => import("./search.js"),
  discovery: async () => (await import("./discovery.js")).loadFinder(),
  searchWords: { tunnel: `${providerWords.join(" ")} i2p funnel ingress` },
  exposure: () => import("./exposure.js"),
};

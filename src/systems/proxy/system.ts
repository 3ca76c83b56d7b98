import type { System } from "../system.js";

export const proxySystem: System = {
  name: "proxy",
  section: "gateway",
  features: () => ["proxy"],
  checkSettings: async (instance) => (await import("./settings.js")).gatewaySettings(instance),
  closedBy: "remove_service",
  load: () => import("./module.js"),
  receives: true,
  routing: () => import("./routing.js"),
  search: () => import("./search.js"),
  searchWords: {
    "service local": "localhost dev app backend",
    proxy: "gateway",
    host: "hostname domain subdomain",
  },
  exposure: () => import("./exposure.js"),
};

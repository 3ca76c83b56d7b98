import type { System } from "../system.js";

export const proxySystem: System = {
  name: "proxy",
  section: "gateway",
  features: () => ["proxy"],
  checkSettings: async (instance) => (await import("./settings.js")).gatewaySettings(instance),
  load: () => import("./module.js"),
  receives: true,
  routing: () => import("./routing.js"),
  search: () => import("./search.js"),
  exposure: () => import("./exposure.js"),
};

import type { System } from "../system.js";

export const zitiSystem: System = {
  name: "ziti",
  section: "ziti",
  features: (instance) => (instance.has("ziti") ? ["ziti"] : []),
  checkSettings: async (instance) => (await import("./settings.js")).zitiSettings(instance),
  load: () => import("./module.js"),
  routing: () => import("./routing.js"),
  search: () => import("./search.js"),
  exposure: () => import("./exposure.js"),
};

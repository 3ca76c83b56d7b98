import type { System } from "../system.js";

export const zitiSystem: System = {
  name: "ziti",
  section: "ziti",
  features: (instance) => (instance.has("ziti") ? ["ziti"] : []),
  checkSettings: async (instance) => (await import("./settings.js")).zitiSettings(instance),
  load: () => import("./module.js"),
  routing: () => import("./routing.js"),
  search: () => import("./search.js"),
  discovery: () => import("./discovery.js"),
  searchWords: {
    ziti: "openziti overlay",
    ca: "certificate authority pki",
    enrollment: "jwt token",
  },
  exposure: () => import("./exposure.js"),
};

import type { System } from "../system.js";

export const proxySystem: System = {
  name: "proxy",
  section: "gateway",
  features: () => ["proxy"],
  load: () => import("./module.js"),
  exposure: () => import("./exposure.js"),
};

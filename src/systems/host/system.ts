import type { System } from "../system.js";

/** This machine. It is only read, so it has no tools and no kinds. */
export const hostSystem: System = {
  name: "host",
  section: "host",
  features: (instance) => (instance.has("host") ? ["host"] : []),
  checkSettings: async (instance) => (await import("./settings.js")).hostSettings(instance),
  load: () => import("./module.js"),
  forwards: true,
  receives: true,
  routing: () => import("./routing.js"),
  search: () => import("./mentions.js"),
  discovery: () => import("./discovery.js"),
  exposure: () => import("./exposure.js"),
  inspectTargets: async (context) => (await import("./inspector.js")).inspectTargets(context),
  mapsWithoutSettings: true,
};

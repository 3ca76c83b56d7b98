import type { Domain } from "../../src/tools/domains.js";

/** The smallest whole system: doors, each of which forwards a public port to a local one. docs/extending.md explains it. */
export const toySystem: Domain = {
  name: "toy",
  section: "toy",
  features: (instance) => (instance.has("toy") ? ["toy"] : []),
  checkSettings: async (instance) => (await import("./doors.js")).toySettings(instance),
  load: () => import("./doors.js"),
  forwards: true,
  routing: () => import("./routes.js"),
  exposure: () => import("./routes.js"),
  tools: () => import("./tools.js"),
  sections: () => import("./sections.js"),
  searchWords: { door: "hatch" },
};

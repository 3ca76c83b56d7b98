import type { System } from "../system.js";

export const tunnelSystem: System = {
  name: "tunnel",
  section: "tunnels",
  features: (instance) => (instance.has("tunnels") ? ["tunnel"] : []),
  load: () => import("./module.js"),
};

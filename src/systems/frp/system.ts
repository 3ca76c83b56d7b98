import type { System } from "../system.js";

export const frpSystem: System = {
  name: "frp",
  section: "frp",
  features: (instance) => (instance.has("frp") ? ["frp"] : []),
  load: () => import("./module.js"),
};

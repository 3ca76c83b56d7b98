import type { System } from "../system.js";

export const tailscaleSystem: System = {
  name: "tailscale",
  section: "tailscale",
  features: (instance) => (instance.has("tailscale") ? ["tailscale"] : []),
  load: () => import("./module.js"),
};

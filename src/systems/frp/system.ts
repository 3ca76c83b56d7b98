import type { System } from "../system.js";
import { roleOf } from "./role.js";

export const frpSystem: System = {
  name: "frp",
  section: "frp",
  features: (instance) => (instance.has("frp") ? ["frp", `frp.${roleOf(instance)}`] : []),
  checkSettings: async (instance) => (await import("./settings.js")).frpSettings(instance),
  closedBy: "frp_proxy_disable",
  load: () => import("./module.js"),
  forwards: true,
  routing: () => import("./routing.js"),
  search: () => import("./search.js"),
  discovery: () => import("./discovery.js"),
  searchWords: { frp: "frpc frps" },
  exposure: () => import("./exposure.js"),
};

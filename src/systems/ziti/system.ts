import type { System } from "../system.js";
import { onlyRenews } from "./only-renews.js";

export const zitiSystem: System = {
  name: "ziti",
  section: "ziti",
  features: (instance) => (instance.has("ziti") && !onlyRenews(instance) ? ["ziti"] : []),
  needsKeeper: (instance) => Boolean(instance.setting("ziti", "renew")),
  async checkSettings(instance) {
    const { renewedFiles, zitiSettings } = await import("./settings.js");
    return (onlyRenews(instance) ? renewedFiles : zitiSettings)(instance);
  },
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

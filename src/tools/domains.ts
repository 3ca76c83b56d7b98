import { frpSystem } from "../systems/frp/system.js";
import { hostSystem } from "../systems/host/system.js";
import { proxySystem } from "../systems/proxy/system.js";
import type { System } from "../systems/system.js";
import { tailscaleSystem } from "../systems/tailscale/system.js";
import { tunnelSystem } from "../systems/tunnel/system.js";
import { zitiSystem } from "../systems/ziti/system.js";
import type { Tool } from "./define.js";

export interface Domain extends System {
  /** A module whose every export is a tool. They form the toolset of the system's name, and load on the first call. */
  tools?: () => Promise<Record<string, Tool>>;
}

/** The registry. Every list of systems, toolsets and sections is derived from it, in this order. */
export const SYSTEMS: Domain[] = [
  { ...proxySystem, tools: () => import("./proxy/index.js"), sections: () => import("./proxy/sections.js") },
  { ...frpSystem, tools: () => import("./frp/index.js"), sections: () => import("./frp/sections.js") },
  { ...tunnelSystem, tools: () => import("./tunnel/index.js"), sections: () => import("./tunnel/sections.js") },
  {
    ...tailscaleSystem,
    tools: () => import("./tailscale/index.js"),
    sections: () => import("./tailscale/sections.js"),
  },
  { ...zitiSystem, tools: () => import("./ziti/index.js"), sections: () => import("./ziti/sections.js") },
  hostSystem,
];

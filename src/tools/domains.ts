import { frpSystem } from "../systems/frp/system.js";
import { hostSystem } from "../systems/host/system.js";
import { proxySystem } from "../systems/proxy/system.js";
import type { System } from "../systems/system.js";
import { tailscaleSystem } from "../systems/tailscale/system.js";
import { tunnelSystem } from "../systems/tunnel/system.js";
import { zitiSystem } from "../systems/ziti/system.js";
import type { Tool } from "./define.js";

export interface Domain {
  system?: System;
  /** A module whose every export is a tool. It is loaded on the first call to one of them. */
  tools(): Promise<Record<string, Tool>>;
}

/** By toolset. */
export const DOMAINS: Record<string, Domain> = {
  core: { tools: () => import("./core/index.js") },
  proxy: { system: proxySystem, tools: () => import("./proxy/index.js") },
  frp: { system: frpSystem, tools: () => import("./frp/index.js") },
  tunnel: { system: tunnelSystem, tools: () => import("./tunnel/index.js") },
  tailscale: { system: tailscaleSystem, tools: () => import("./tailscale/index.js") },
  ziti: { system: zitiSystem, tools: () => import("./ziti/index.js") },
};

export const SYSTEMS: System[] = [...Object.values(DOMAINS).flatMap(({ system }) => system ?? []), hostSystem];

import { isLoopback } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import type { Exposure } from "../exposure-source.js";
import type { Container } from "./docker.js";

/** The programs that connect to a route's target, by the tunnel's provider. Any other has its provider's name. */
const CONNECTORS: Record<string, string> = { cloudflare: "cloudflared", "tailscale-serve": "tailscale" };

function connectorOf(instance: Instance, system: string, [hop = ""]: readonly string[]): string | undefined {
  if (system === "frp") return "frpc";
  const provider = system === "tunnel" && instance.setting("tunnels", hop.replace(/^tunnel /, ""), "provider");
  return typeof provider === "string" ? (CONNECTORS[provider] ?? provider) : undefined;
}

/** A warning for a route to localhost whose connector has a network of its own. */
export function localhostWarning(
  instance: Instance,
  containers: readonly Container[],
  { system, hops, target, endpoint }: Exposure & { system: string },
): string | undefined {
  const connector = connectorOf(instance, system, hops);
  if (!connector || !isLoopback(endpoint?.host ?? target.replace(/:\d+$/, ""))) return undefined;
  const apart = containers.filter(
    ({ software, sharesHostNetwork }) => software.includes(connector) && !sharesHostNetwork,
  );
  if (apart.length === 0) return undefined;
  const names = apart.map(({ name }) => name).join(" and ");
  return `${connector} runs in the container ${names}, where ${target} means that container and not this machine. If it serves this route, give another container's name or host.docker.internal as the target, or run it with the host's network.`;
}

import { isLoopback } from "../../formats/address.js";
import type { Route } from "../../routes/route.js";
import type { Container } from "./docker.js";

/** A warning for a route to localhost whose connector has a network of its own. */
export function localhostWarning(
  containers: readonly Container[],
  { connector, target, endpoint }: Route,
): string | undefined {
  if (!connector || !isLoopback(endpoint?.host ?? target.replace(/:\d+$/, ""))) return undefined;
  const apart = containers.filter(
    ({ software, sharesHostNetwork }) => software.includes(connector) && !sharesHostNetwork,
  );
  if (apart.length === 0) return undefined;
  const names = apart.map(({ name }) => name).join(" and ");
  return `${connector} runs in the container ${names}, where ${target} means that container and not this machine. If it serves this route, give another container's name or host.docker.internal as the target, or run it with the host's network.`;
}

import { isLoopback } from "../../formats/address.js";
import { processesOf } from "../../host/processes.js";
import type { Route } from "../../routes/route.js";
import { type Arrival, brokenHop, type Hop, unknownHop } from "../trace-source.js";
import type { ContainerNetworks } from "./containers/networks.js";

const ADVICE =
  "give another container's name or host.docker.internal as the target, or run it with the host's network.";

function localhostFault(networks: ContainerNetworks, connector: string, target: string): string | undefined {
  const names = networks.running(connector).map(({ name }) => name);
  if (names.length === 0) return undefined;
  return `${connector} runs in the container ${names.join(" and ")}, where ${target} means that container and not this machine.`;
}

/** A warning for a route to localhost whose connector has a network of its own. */
export function localhostWarning(
  networks: ContainerNetworks,
  { connector, target, endpoint }: Route,
): string | undefined {
  if (!connector || !isLoopback(endpoint?.host ?? target.replace(/:\d+$/, ""))) return undefined;
  const fault = localhostFault(networks, connector, target);
  return fault && `${fault} If it serves this route, ${ADVICE}`;
}

/** The same for a trace. It is broken unless another copy of the connector may serve it, or the backend shares its localhost. */
export async function localhostHop(
  networks: ContainerNetworks,
  { connector, endpoint }: Arrival,
): Promise<Hop | undefined> {
  const fault = connector && isLoopback(endpoint.host) && localhostFault(networks, connector, endpoint.host);
  if (!fault) return undefined;
  const apart = networks.running(connector);
  const copies = Math.max(
    networks.all.filter(({ software }) => software.includes(connector)).length,
    (await processesOf([connector]))?.length ?? 0,
  );
  if (copies > apart.length) {
    return unknownHop(
      "connector",
      `${fault} Another ${connector} runs too, and which of them serves this is not known.`,
    );
  }
  if (apart.some((container) => networks.sharingWith(container).length > 1)) {
    return unknownHop("backend", `${fault} It shares that with another container, which cannot be probed.`);
  }
  return brokenHop("backend", fault, `In the route of ${connector}, ${ADVICE}`);
}

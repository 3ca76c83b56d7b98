import { isListening } from "../../host/sockets.js";
import type { HostRoute } from "../../systems/proxy/route-table.js";
import { targetsOf } from "../../systems/proxy/service.js";

/**
 * The localhost ports that listen on ::1 alone. Caddy looks localhost up in /etc/hosts, which may not name ::1.
 * A port that is silent on both addresses stays as it was in `known`, so that a backend's restart changes nothing.
 */
export async function portsOnlyOnIPv6(routes: readonly HostRoute[], known: ReadonlySet<number>): Promise<Set<number>> {
  const ports = new Set(routes.flatMap(targetsOf).flatMap(({ host, port }) => (host === "localhost" ? [port] : [])));
  for (const port of ports) {
    const onIPv6 = known.has(port) || (await isListening({ host: "::1", port }));
    if (!onIPv6 || (await isListening({ host: "127.0.0.1", port }))) ports.delete(port);
  }
  return ports;
}

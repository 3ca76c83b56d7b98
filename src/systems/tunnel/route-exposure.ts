import { joinHostPort } from "../../formats/address.js";
import { onlyPort } from "../../routes/ports.js";
import type { Route } from "../../routes/route.js";
import { OPEN_PROXY, type Sensitive, sensitivePort, sensitiveSocket } from "../../routes/sensitive.js";
import type { OpenTunnel } from "./observe.js";
import type { PlannedRoute, Route as TunnelRoute } from "./provider.js";
import { handshakeFor } from "./route-target.js";

export const sourceName = (tunnel: string): string => `tunnel ${tunnel}`;

/** Such a rule answers by itself, and leads nowhere. */
export const isFixedAnswer = ({ service }: TunnelRoute): boolean => service.startsWith("http_status:");

function sensitiveOf({ service }: TunnelRoute): Sensitive | undefined {
  if (["bastion", "socks-proxy", "socks"].includes(service)) return OPEN_PROXY;
  if (/^unix(\+tls)?:/.test(service)) return sensitiveSocket(service);
  if (service.startsWith("ssh:")) return sensitivePort(22);
  return service.startsWith("rdp:") ? sensitivePort(3389) : undefined;
}

/** Each route after its parts, which take their requests first. */
export function withParts(routes: readonly PlannedRoute[]): PlannedRoute[] {
  return routes.flatMap((route) => [...(route.parts ?? []), route]);
}

export function exposureOf(
  { name: tunnel, providerName, provider }: Pick<OpenTunnel, "name" | "providerName" | "provider">,
  route: TunnelRoute,
): Route {
  const { audience, entry, service, target, sendsHost, hostname, path, protection, live, kind, ref } = route;
  const speaksHttp = /^(http|ws)/.test(service);
  return {
    audience,
    entry,
    source: sourceName(tunnel),
    hops: [`tunnel ${tunnel}`],
    connector: provider.connector ?? providerName,
    target: target ? joinHostPort(target.host, target.port) : service,
    ...(service.startsWith("udp:") ? { ports: target && onlyPort(target.port) } : { endpoint: target }),
    handshake: route.handshake ?? handshakeFor(service),
    sensitive: sensitiveOf(route),
    // A route that carries plain TCP adds no header.
    tellsClient: speaksHttp && entry.startsWith("http") ? provider.clientSource : undefined,
    host: sendsHost ?? (speaksHttp ? hostname : undefined),
    path,
    protection,
    protectionUnknown: route.protectionUnknown,
    live,
    object: { kind, ref },
    refuses: isFixedAnswer(route) || undefined,
    match: route.match,
    replacesPath: route.replacesPath,
  };
}

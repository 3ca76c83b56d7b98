import { joinHostPort } from "../../formats/address.js";
import { onlyPort } from "../../routes/ports.js";
import type { Match, Route } from "../../routes/route.js";
import { OPEN_PROXY, type Sensitive, sensitivePort, sensitiveSocket } from "../../routes/sensitive.js";
import { clientSourceOf } from "./client-source.js";
import { literalStart } from "./ingress/path-pattern.js";
import type { PlannedRoute, Route as TunnelRoute } from "./provider.js";
import { handshakeFor } from "./route-target.js";

/** The programs that connect to a route's target, by the tunnel's provider. Any other has its provider's name. */
const CONNECTORS: Record<string, string> = { cloudflare: "cloudflared", "tailscale-serve": "tailscale" };

export const sourceName = (tunnel: string): string => `tunnel ${tunnel}`;

/** Such a rule answers by itself, and leads nowhere. */
export const isFixedAnswer = ({ service }: TunnelRoute): boolean => service.startsWith("http_status:");

function sensitiveOf({ service }: TunnelRoute): Sensitive | undefined {
  if (["bastion", "socks-proxy", "socks"].includes(service)) return OPEN_PROXY;
  if (/^unix(\+tls)?:/.test(service)) return sensitiveSocket(service);
  if (service.startsWith("ssh:")) return sensitivePort(22);
  return service.startsWith("rdp:") ? sensitivePort(3389) : undefined;
}

/** An expression that says more than how a path starts may match any path that starts so. */
function expressionScope(expression: string): Pick<Match, "path" | "textPrefix" | "when"> {
  const { anchored, literal, rest } = literalStart(expression);
  const plain = anchored && /^(\.\*\$?)?$/.test(rest);
  const path = anchored && literal.startsWith("/") ? literal : "/";
  return { path, textPrefix: true, when: plain ? undefined : { [expression]: "matches" } };
}

function routingOf(
  tunnel: string,
  { kind, entry, service, hostname, port, path, pathRegex }: TunnelRoute,
): Pick<Route, "match" | "replacesPath"> {
  if (!hostname || !entry.startsWith("http")) return {};
  const scope = { host: hostname, path: path?.replace(/(?<=.)\/$/, "") ?? "/" };
  const router = `tunnel ${tunnel} ${port ?? ""}`;
  if (kind.endsWith("-rule"))
    return { match: { router, by: "order", ...scope, ...(pathRegex && expressionScope(pathRegex)) } };
  // Serve puts the target's own path in place of the mount point.
  const replacesPath = kind.includes("tailscale-serve")
    ? (/^[^/]*\/\/[^/]*(\/.*)/.exec(service)?.[1] ?? "/")
    : undefined;
  return { match: { router, by: "host", ...scope }, replacesPath };
}

/** Each route after its parts, which take their requests first. */
export function withParts(routes: readonly PlannedRoute[]): PlannedRoute[] {
  return routes.flatMap((route) => [...(route.parts ?? []), route]);
}

export function exposureOf(
  { name: tunnel, providerName }: { name: string; providerName: string },
  route: TunnelRoute,
): Route {
  const { audience, entry, service, target, sendsHost, hostname, path, protection, live, kind, ref } = route;
  return {
    audience,
    entry,
    source: sourceName(tunnel),
    hops: [`tunnel ${tunnel}`],
    connector: CONNECTORS[providerName] ?? providerName,
    target: target ? joinHostPort(target.host, target.port) : service,
    ...(service.startsWith("udp:") ? { ports: target && onlyPort(target.port) } : { endpoint: target }),
    handshake: route.handshake ?? handshakeFor(service),
    sensitive: sensitiveOf(route),
    tellsClient: clientSourceOf(route),
    host: sendsHost ?? (/^(http|ws)/.test(service) ? hostname : undefined),
    path,
    protection,
    protectionUnknown: route.protectionUnknown,
    live,
    object: { kind, ref },
    refuses: isFixedAnswer(route) || undefined,
    ...routingOf(tunnel, route),
  };
}

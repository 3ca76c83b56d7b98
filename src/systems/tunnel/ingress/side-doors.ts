import { joinHostPort, isLoopback } from "../../../formats/address.js";
import { appendTo } from "../../../formats/maps.js";
import { coversHost } from "../../../routes/match.js";
import type { PlannedRoute } from "../provider.js";

function originOf({ target, service }: PlannedRoute): string | undefined {
  if (target) return joinHostPort(isLoopback(target.host) ? "localhost" : target.host, target.port);
  return service.startsWith("unix") ? service : undefined;
}

/**
 * Where Access guards one path of a service, and an open route leads to the same service. Rules see a path as it was
 * sent, while many servers read "/x/../admin", "//admin" or "/admin;x" as "/admin".
 */
export function sideDoorWarnings(routes: readonly PlannedRoute[]): string[] {
  const byOrigin = new Map<string, PlannedRoute[]>();
  for (const route of routes.flatMap((each) => [...(each.parts ?? []), each])) {
    const origin = originOf(route);
    if (origin) appendTo(byOrigin, origin, route);
  }
  return [...byOrigin.values()].flatMap((alike) => {
    const open = alike.filter(({ protection, protectionUnknown }) => !protection && !protectionUnknown);
    return alike
      .filter(({ protection }) => protection)
      .flatMap(({ entry, service, hostname = "", path, pathRegex }) => {
        const hasPath = Boolean(path ?? pathRegex);
        const door = open.find(
          (other) => coversHost(other.hostname ?? "", hostname) && (hasPath || other.hostname === hostname),
        );
        if (!door) return [];
        const examples = path ? `${path};x or ${door.path ?? "/x"}/..${path}` : `${door.path ?? "/x"}/..;/`;
        return `${entry} is behind Access, but ${door.entry} leads to ${service} without it. A request for ${examples} can take the open route, and the service may read it as the guarded path. Guard the whole host name, or have the service check the Access token itself.`;
      });
  });
}

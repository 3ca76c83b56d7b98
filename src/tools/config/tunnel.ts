import { isRecord, valueAt } from "../../formats/data.js";
import { canonicalHost } from "../../systems/tunnel/ingress/rule.js";
import type { OpenTunnel } from "../../systems/tunnel/tunnels.js";
import { tunnelRouteAdd } from "../tunnel/routes.js";
import { dependsOnOrder, placeAsListed } from "./rule-order.js";
import { compact, type Entry, patchBetween, type Section, textOf } from "./section.js";
import { CLOSED, hasIngress, presentRoutes } from "./tunnel-routes.js";

export const routeEntry = tunnelRouteAdd.schema.omit({ tunnel: true, dryRun: true, confirm: true, ttl: true });

const portIn = (service: unknown): number | undefined => Number(/:(\d+)$/.exec(textOf(service))?.[1]) || undefined;

/** The arguments that name a route of this provider in an update or a removal. */
function selectorOf(provider: string, { hostname, name, port, path, pathRegex, service }: Entry): Entry {
  if (provider === "zrok" || provider === "i2pd") return { name };
  if (provider === "tailscale-serve") return compact({ port: port ?? 443, path });
  if (provider === "tela") return compact({ hostname, name, port: name ? undefined : (port ?? portIn(service)) });
  if (provider === "ngrok")
    return compact({ name: name ?? textOf(hostname).replace("*", "any") + (port ? `-${textOf(port)}` : ""), path });
  return compact({ hostname: canonicalHost(textOf(hostname)) || "*", path, pathRegex });
}

const isCatchAll = ({ hostname, path, pathRegex }: Entry): boolean => hostname === "*" && !path && !pathRegex;

const isProtected = (entry: Entry): boolean =>
  ["access", "originRequest.access", "options.basicAuth", "options.oauthProvider", "options.accesslist"].some((path) =>
    valueAt(entry, path.split(".")),
  );

/** Who can reach a route for which the file names no audience. */
const AUDIENCES: Record<string, string> = { zrok: "overlay", "tailscale-serve": "tailnet" };

export function tunnelSection(tunnel: OpenTunnel): Section {
  const { name, providerName } = tunnel;
  const named = (entry: Entry): Entry => ({ tunnel: name, ...selectorOf(providerName, entry) });
  const keyOf = (entry: Entry): string => {
    const { path, ...rest } = selectorOf(providerName, entry);
    return Object.values(rest).map(textOf).join(" ") + textOf(path).replace(/\/$/, "");
  };
  return {
    path: ["tunnels", name],
    system: "tunnel",
    readBy: "tunnel_route_list",
    entry: routeEntry,
    keyOf,
    sortKeyOf: (entry) => (isCatchAll(entry) ? "~" : keyOf(entry)),
    order: hasIngress(tunnel)
      ? { matters: dependsOnOrder, keep: (draft, wanted, present) => placeAsListed(draft, name, wanted, present) }
      : undefined,
    read: (context) => presentRoutes(tunnel, context),
    normalize(entry, now) {
      // What the provider chose when the route was added stays.
      const chosen = compact({
        keys: valueAt(now, ["options", "keys"]),
        protocol: valueAt(now, ["options", "protocol"]),
      });
      const options = { ...chosen, ...(isRecord(entry.options) ? entry.options : {}) };
      const audience = entry.audience ?? AUDIENCES[providerName];
      return compact({ ...entry, audience, options: Object.keys(options).length > 0 ? options : undefined });
    },
    takesReference: (path) => providerName === "zrok" && path.at(-1) === "password",
    isProtected,
    // A broader route takes the requests of a narrower one that is missing. So protected routes come first, the
    // narrowest first, and go last. The first rule of a tunnel would bring a catch-all of its own.
    rank(verb, entry) {
      if (verb === "add" && isCatchAll(entry)) return -1;
      if (verb === "add") return isProtected(entry) ? 1 / (2 + textOf(entry.path).length) : 4;
      return verb === "update" ? 1 : isProtected(entry) ? 3 : 2;
    },
    add: ({ run }, entry) => run("tunnel_route_add", { tunnel: name, ...entry }),
    update({ run }, entry, now) {
      const { options, originRequest, access } = patchBetween(now, entry);
      return run("tunnel_route_update", {
        ...named(now),
        ...compact({
          service: entry.service,
          audience: entry.audience,
          port: providerName === "i2pd" || (providerName === "tela" && entry.name) ? entry.port : undefined,
          options: options === null ? patchBetween(now.options, {}) : options,
          originRequest: originRequest === null ? patchBetween(now.originRequest, {}) : originRequest,
        }),
        ...(access === undefined ? {} : { access: entry.access ?? null }),
      });
    },
    remove: ({ run }, now) =>
      isCatchAll(now)
        ? run("tunnel_route_update", { ...named(now), service: CLOSED })
        : run("tunnel_route_remove", named(now)),
  };
}

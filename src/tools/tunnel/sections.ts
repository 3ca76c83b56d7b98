import type { Context } from "../../changes/context.js";
import { isRecord, valueAt, sameData } from "../../formats/data.js";
import { MASK } from "../../secrets/scrub.js";
import {
  compact,
  type Entry,
  patchBetween,
  type Present,
  type Section,
  type SectionSource,
  textOf,
  without,
} from "../../systems/section-source.js";
import {
  CLOSED,
  dependsOnOrder,
  movesFor,
  placeAsListed,
  withoutShadowed,
} from "../../systems/tunnel/ingress/file-order.js";
import type { Route } from "../../systems/tunnel/provider.js";
import { allTunnels, type OpenTunnel } from "../../systems/tunnel/tunnels.js";
import { tunnelRouteAdd } from "./routes.js";

const routeEntry = tunnelRouteAdd.schema.omit({ tunnel: true, dryRun: true, confirm: true, ttl: true });

const isCatchAll = ({ hostname, path, pathRegex }: Entry): boolean => hostname === "*" && !path && !pathRegex;

async function presentRoute(
  tunnel: OpenTunnel,
  route: Route,
  routes: readonly Route[],
  context: Context,
): Promise<Present> {
  const { takes, inFile } = tunnel.provider;
  const given = Object.fromEntries(takes.map((key) => [key, route[key]]));
  const own = await inFile.export(route, given, { tunnel: tunnel.name, routes, context });
  const entry = compact(own.entry ?? given);
  if (JSON.stringify(entry).includes(MASK)) own.leftOut = "it holds a secret in a place that takes no reference";
  return { objects: [{ kind: route.kind, ref: route.ref }], leftOut: route.problem, ...own, entry };
}

async function presentRoutes(tunnel: OpenTunnel, context: Context): Promise<Present[]> {
  const routes = await tunnel.provider.routes(tunnel, context);
  const all: Present[] = [];
  for (const route of routes) all.push(await presentRoute(tunnel, route, routes, context));
  return tunnel.provider.inFile.orderKind ? withoutShadowed(all) : all;
}

function tunnelSection(tunnel: OpenTunnel): Section {
  const { name } = tunnel;
  const { inFile } = tunnel.provider;
  const { protectedBy = [], chosenOptions = [], orderKind } = inFile;
  const isProtected = (entry: Entry): boolean => protectedBy.some((path) => valueAt(entry, path.split(".")));
  const named = (entry: Entry): Entry => compact({ tunnel: name, ...inFile.selector(entry) });
  const keyOf = (entry: Entry): string => {
    const { path, ...rest } = compact(inFile.selector(entry));
    return Object.values(rest).map(textOf).join(" ") + textOf(path).replace(/\/$/, "");
  };
  return {
    path: ["tunnels", name],
    readBy: "tunnel_route_list",
    entry: routeEntry,
    keyOf,
    sortKeyOf: (entry) => (isCatchAll(entry) ? "~" : keyOf(entry)),
    order: orderKind && {
      matters: dependsOnOrder,
      moves: movesFor,
      async move({ draft, permit }, order) {
        await permit("tunnel_route_update");
        await draft.set(orderKind, { tunnel: name, rules: order.toSorted() }, { order });
      },
      keep: (draft, wanted, present) => placeAsListed(draft, name, wanted, present),
    },
    read: (context) => presentRoutes(tunnel, context),
    async entryFor(object, context) {
      if (valueAt(object.ref, ["tunnel"]) !== name) return undefined;
      const kind = tunnel.provider.kinds.find((each) => each.name === object.kind);
      const planned = kind && (await tunnel.provider.plannedRoutes?.(tunnel, context));
      const before = kind && (await kind.read?.(object.ref, context));
      const routes = kind && planned ? planned([{ kind, ref: object.ref, before, after: object.state }]) : [];
      const at = routes.findIndex((each) => each.kind === object.kind && sameData(each.ref, object.ref));
      const [route, next] = [routes[at], routes[at + 1]];
      // A login is read from the system, which has it only as it is now.
      if (!route || isProtected({ ...route })) return undefined;
      return {
        ...(await presentRoute(tunnel, route, routes, context)),
        precedes: next && { kind: next.kind, ref: next.ref },
      };
    },
    normalize(entry, now) {
      const chosen = Object.fromEntries(chosenOptions.map((key) => [key, valueAt(now, ["options", key])]));
      const options = { ...without(chosen), ...(isRecord(entry.options) ? entry.options : {}) };
      const audience = entry.audience ?? inFile.audience;
      return compact({ ...entry, audience, options: Object.keys(options).length > 0 ? options : undefined });
    },
    takesReference: inFile.takesReference,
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
          port: inFile.updatesPort?.(entry) ? entry.port : undefined,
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

export const namedSections: SectionSource["namedSections"] = {
  key: "tunnels",
  entry: routeEntry,
  async on(instance) {
    const { tunnels, broken } = await allTunnels(instance);
    if (broken[0]) throw broken[0].error;
    return tunnels.toSorted((a, b) => (a.name < b.name ? -1 : 1)).map(tunnelSection);
  },
};

import { posix } from "node:path";
import type { Context } from "../../../../changes/context.js";
import { textOf, without } from "../../../section-source.js";
import { portOf } from "../../../trace-source.js";
import { statusOrDown } from "../../daemon-api.js";
import { parseRequest } from "../../ingress/match.js";
import { defineProvider, type Route, type TunnelStatus } from "../../provider.js";
import { matchByHost, routeFor } from "../../route-match.js";
import { endpointIn, handshakeFor } from "../../route-target.js";
import { Daemon, mayFunnel, type Node, serveSettings, type ServeTunnel } from "./daemon.js";
import { funnelKind, handlerKind } from "./kinds.js";
import { configAfter } from "./planned.js";
import { planAdd, planRemove, planUpdate } from "./plans.js";
import { entryOf, hasFunnel, type Listeners, mountsOf, type ServeConfig, serviceOf } from "./serve-config.js";
import { placeForShare } from "./share-place.js";

const TRUST_FIX = "Give the backend a trusted certificate, or use https+insecure:// to accept any.";

/** `owner` names what else manages these handlers: a command in a terminal, or a Tailscale Service. */
function routesIn(tunnel: string, node: Node, listeners: Listeners, owner?: string): Route[] {
  const ofService = owner?.startsWith("svc:");
  const ownHost = ofService ? node.host.replace(/^[^.]*/, () => owner?.slice("svc:".length) ?? "") : node.host;
  return mountsOf(listeners, ownHost).map((mount) => {
    const { host, port, path, protocol } = mount;
    const service = serviceOf(mount.handler);
    return {
      entry: entryOf(mount, protocol),
      hostname: host,
      port,
      path,
      service,
      audience: hasFunnel(listeners, mount) ? "internet" : "tailnet",
      options: { protocol, managedBy: owner },
      target: endpointIn(service),
      handshake: handshakeFor(service, service.startsWith("https:") ? TRUST_FIX : undefined),
      // Serve puts the target's own path in place of the mount point.
      ...(path !== undefined && {
        match: matchByHost(tunnel, mount),
        replacesPath: /^[^/]*\/\/[^/]*(\/.*)/.exec(service)?.[1] ?? "/",
      }),
      live: node.state === "Running" && host === ownHost,
      kind: handlerKind.name,
      ref: { tunnel, host, port, path, owner },
    };
  });
}

function routesOf(tunnel: string, node: Node, config: ServeConfig): Route[] {
  return [
    ...Object.values(config.Foreground ?? {}).flatMap((session) => routesIn(tunnel, node, session, "a terminal")),
    ...routesIn(tunnel, node, config),
    ...Object.entries(config.Services ?? {}).flatMap(([name, own]) => routesIn(tunnel, node, own, name)),
  ];
}

async function readRoutes(
  tunnel: ServeTunnel,
  { instance }: Context,
): Promise<{ node: Node; config: ServeConfig; routes: Route[] }> {
  const daemon = new Daemon(instance, tunnel);
  const [node, config] = await Promise.all([daemon.node(), daemon.config()]);
  return { node, config, routes: routesOf(tunnel.name, node, config) };
}

function statusOf({ state, host, version, health, https, funnelPorts }: Node): TunnelStatus {
  const facts = { hostname: host, version, https, funnelPorts, health };
  return state === "Running"
    ? { state: "healthy", detail: `Tailscale runs as ${host}.`, ...facts }
    : { state: "down", detail: `Tailscale is ${state}. Run "tailscale up".`, ...facts };
}

export const provider = defineProvider({
  settings: serveSettings,
  connector: "tailscale",
  clientSource: "x-forwarded-for",
  sharing: {
    audiences: ["tailnet", "internet"],
    place: async (tunnel, wanted, context) => placeForShare(tunnel.name, await readRoutes(tunnel, context), wanted),
  },
  discovery: () => import("./discovery.js"),
  kinds: [handlerKind, funnelKind],
  takes: ["service", "port", "path", "audience", "hostname", "options"],
  inFile: {
    selector: ({ port = 443, path }) => ({ port, path }),
    export: async ({ kind, ref, hostname, port, options }, entry, { tunnel }) => ({
      // The host name is that of the node, whichever it is.
      entry: { ...entry, hostname: undefined, options: without(options, "managedBy") },
      objects: [
        { kind, ref },
        { kind: funnelKind.name, ref: { tunnel, host: hostname, port } },
      ],
      leftOut: options?.managedBy ? `${textOf(options.managedBy)} manages it` : undefined,
    }),
    audience: "tailnet",
    chosenOptions: ["protocol"],
  },
  routes: async (tunnel, context) => (await readRoutes(tunnel, context)).routes,
  async plannedRoutes(tunnel, context) {
    const { node, config } = await readRoutes(tunnel, context);
    // Without Funnel, the tailnet's policy decides who gets in.
    return (steps) =>
      routesOf(tunnel.name, node, configAfter(config, steps)).map((route) => ({
        ...route,
        routing: { noRisk: route.audience === "tailnet" },
      }));
  },
  planAdd,
  planUpdate,
  planRemove,
  async match(tunnel, url, context) {
    const { host, path } = parseRequest(url);
    const parsed = URL.parse(url.includes("://") ? url : `https://${url}`);
    const clean = posix.normalize(path);
    const atPort = (await readRoutes(tunnel, context)).routes.filter(({ port }) => port === (parsed && portOf(parsed)));
    // Within the tailnet, a node's name alone is enough.
    const { hostname } = atPort.find((own) => own.hostname === host || own.hostname?.startsWith(`${host}.`)) ?? {};
    const route = hostname === undefined ? undefined : routeFor(atPort, { host: hostname, path: clean });
    // The mount point is cut off before the request is passed on.
    const forwardedPath = route?.path && (clean.slice(route.path.replace(/\/$/, "").length) || "/");
    return { route, forwardedPath };
  },
  async validate(tunnel, context) {
    const { node, routes } = await readRoutes(tunnel, context);
    const warnings = routes.flatMap(({ entry, live, audience, port = 0 }) => {
      if (node.state !== "Running") return [];
      if (!live) return [`${entry} is under a name that this node no longer has. Remove it, and add it again.`];
      const refused = audience === "internet" && !mayFunnel(node, port);
      return refused ? [`${entry} has Funnel on, which the tailnet's policy does not grant for that port.`] : [];
    });
    return { errors: [], warnings };
  },
  status: (tunnel, { instance }) =>
    statusOrDown(
      new Daemon(instance, tunnel).node().then(statusOf),
      `tailscaled does not answer at ${tunnel.settings.socket}. Start it, or set tunnels.${tunnel.name}.socket.`,
    ),
});

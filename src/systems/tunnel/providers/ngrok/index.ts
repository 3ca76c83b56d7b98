import { coversHost } from "../../../../routes/match.js";
import type { Match } from "../../../../routes/route.js";
import { textOf } from "../../../section-source.js";
import { reservedAt, statusOrDown } from "../../daemon-api.js";
import { parseRequest } from "../../ingress/match.js";
import { defineProvider, type Route, type TunnelStatus } from "../../provider.js";
import { matchByHost, routeFor } from "../../route-match.js";
import { endpointIn, shownService } from "../../route-target.js";
import { type AgentEndpoint, isInternal, NgrokAgent, ngrokSettings } from "./agent.js";
import { endpointKind, pathKind } from "./kinds.js";
import { endpointsAfter } from "./planned.js";
import { planAdd, planRemove, planUpdate } from "./plans.js";
import { answersNotFound, finalAction, forwardedUrls, pathRules, protectionOf } from "./policy.js";

function routesOf(tunnel: string, all: readonly AgentEndpoint[]): Route[] {
  const ofPaths = new Set(
    all.flatMap(({ state }) => pathRules(state.traffic_policy).map(({ forwardTo }) => forwardTo)),
  );
  const forwarded = new Set(
    all.flatMap(({ url, state }) => (isInternal(url) ? [] : forwardedUrls(state.traffic_policy))),
  );
  const fronts = all.filter(({ url }) => !ofPaths.has(url));
  return fronts.flatMap(({ name, url, state: { upstream, traffic_policy } }): Route[] => {
    const address = URL.parse(url);
    const common = {
      name,
      hostname: address?.hostname,
      port: Number(address?.port) || undefined,
      audience: isInternal(url) && !forwarded.has(url) ? ("overlay" as const) : ("internet" as const),
      protection: protectionOf(traffic_policy),
    };
    const matchAt = (path?: string): Match | undefined =>
      address?.protocol.startsWith("http")
        ? matchByHost(tunnel, { host: address.hostname, port: common.port, path })
        : undefined;
    const paths = pathRules(traffic_policy).map(({ path, forwardTo }): Route => {
      const service = all.find((own) => own.url === forwardTo)?.state.upstream.url;
      const backend = service ? { service, target: endpointIn(service) } : { service: forwardTo, live: false };
      return {
        entry: url + path,
        ...common,
        path,
        match: matchAt(path),
        ...backend,
        kind: pathKind.name,
        ref: { tunnel, name, path },
      };
    });
    if (paths.length > 0 && answersNotFound(traffic_policy)) return paths;
    const service = answersNotFound(traffic_policy) ? "http_status:404" : shownService(upstream.url);
    return [
      ...paths,
      {
        entry: url,
        ...common,
        match: matchAt(),
        service,
        target: endpointIn(service),
        kind: endpointKind.name,
        ref: { tunnel, name },
      },
    ];
  });
}

async function statusOf(agent: NgrokAgent): Promise<TunnelStatus> {
  const { status, agent_version: version } = await agent.session();
  return status === "online"
    ? { state: "healthy", detail: "The ngrok agent is online.", version }
    : { state: "down", detail: `The ngrok agent is ${status}. Run "ngrok diagnose".`, version };
}

export const provider = defineProvider({
  settings: ngrokSettings,
  clientSource: "x-forwarded-for",
  kinds: [endpointKind, pathKind],
  takes: ["hostname", "name", "path", "port", "service"],
  inFile: {
    selector: ({ name, hostname, port, path }) => ({
      name: name ?? textOf(hostname).replace("*", "any") + (port ? `-${textOf(port)}` : ""),
      path,
    }),
    export: async ({ protection }) => ({
      leftOut: protection && "its traffic policy protects it, and a route cannot carry that",
    }),
  },
  routes: async (tunnel) => routesOf(tunnel.name, await new NgrokAgent(tunnel).endpoints()),
  async plannedRoutes(tunnel) {
    const all = await new NgrokAgent(tunnel).endpoints();
    return (steps) => routesOf(tunnel.name, endpointsAfter(all, steps));
  },
  planAdd,
  planUpdate,
  planRemove,
  async match(tunnel, url) {
    const { host, path } = parseRequest(url);
    const port = Number(URL.parse(url)?.port) || undefined;
    const all = await new NgrokAgent(tunnel).endpoints();
    const here = routesOf(tunnel.name, all).filter(
      (own) => own.hostname && coversHost(own.hostname, host) && (!own.port || own.port === port),
    );
    const route = routeFor(here, { host, path });
    const action = finalAction(all.find(({ name }) => name === route?.name)?.state.traffic_policy, false);
    const note = action && `The endpoint's own traffic policy may end the request earlier, with ${action}.`;
    return { route, forwardedPath: route && path, details: { note } };
  },
  async validate(tunnel) {
    const broken = routesOf(tunnel.name, await new NgrokAgent(tunnel).endpoints()).filter(({ live }) => live === false);
    return {
      errors: broken.map(
        ({ entry, service }) =>
          `${entry} leads to ${service}, an internal endpoint that no longer runs. Update or remove the route.`,
      ),
      warnings: [],
    };
  },
  status: (tunnel) =>
    statusOrDown(
      statusOf(new NgrokAgent(tunnel)),
      `The ngrok agent does not answer at ${tunnel.settings.agent}. Start it with "ngrok start --none".`,
    ),
  reservedEndpoints: async ({ settings }) => reservedAt(settings.agent, "the ngrok agent's API"),
});

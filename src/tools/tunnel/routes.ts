import { z } from "zod";
import { Failure } from "../../errors.js";
import { AUDIENCES, type Route } from "../../systems/tunnel/provider.js";
import { openForRoute, openTunnel, withProtection } from "../../systems/tunnel/tunnels.js";
import { defineTool, defineWriteTool, defineListTool } from "../define.js";
import { port, text } from "../inputs.js";

const mapping = z.record(z.string(), z.unknown()).optional();
const selector = { tunnel: z.string(), hostname: text, path: text, pathRegex: text, name: text, port: port.optional() };
const emails = z.array(z.string()).optional();
const access = z.strictObject({ emails, emailDomains: emails });
const settings = {
  service: text,
  access: access.nullable().optional(),
  originRequest: mapping,
  audience: z.enum(AUDIENCES).optional(),
  options: mapping,
};

function rowOf({
  kind: _kind,
  ref: _ref,
  target: _target,
  handshake: _handshake,
  match: _match,
  replacesPath: _replacesPath,
  sendsHost,
  protectionUnknown,
  parts,
  ...row
}: Route): object {
  return {
    ...row,
    protection: protectionUnknown ? "unknown" : row.protection,
    parts: parts?.map(({ entry, protection = "none" }) => ({ entry, protection })),
    sendsHost: sendsHost === row.hostname ? undefined : sendsHost,
  };
}

export const tunnelRouteList = defineListTool({
  name: "tunnel_route_list",
  description: "List a tunnel's routes in matching order, with who can reach each. Use it before changing one.",
  core: true,
  filters: { tunnel: z.string(), hostname: text.describe("Part of an entry or name") },
  async rows({ tunnel: name, hostname = "" }, context) {
    const tunnel = await openTunnel(context.instance, name);
    const routes = await withProtection(tunnel, await tunnel.provider.routes(tunnel, context), context);
    const wanted = routes.filter((route) =>
      `${route.entry} ${route.name ?? ""}`.toLowerCase().includes(hostname.toLowerCase()),
    );
    return wanted.map(rowOf);
  },
});

export const tunnelRouteMatch = defineTool({
  name: "tunnel_route_match",
  description:
    "Tell which route and service a tunnel picks for a URL, without sending a request. Use it to check routing.",
  core: true,
  input: { tunnel: z.string(), url: z.string() },
  async run({ tunnel: name, url }, context) {
    const tunnel = await openTunnel(context.instance, name);
    if (!tunnel.provider.match) {
      const message = `The tunnel ${name} (${tunnel.providerName}) does not route by URL.`;
      throw new Failure("invalid_input", message, "tunnel_route_list shows its routes.");
    }
    const { route, forwardedPath, details } = await tunnel.provider.match(tunnel, url, context);
    return { matched: route !== undefined, ...(route ? rowOf(route) : { service: null }), forwardedPath, ...details };
  },
});

export const tunnelRouteAdd = defineWriteTool({
  name: "tunnel_route_add",
  description:
    "Publish a local service through a tunnel; the rule goes where it will match. Use it to expose a server. tunnel_list shows the arguments each tunnel takes.",
  core: true,
  additive: true,
  input: {
    ...selector,
    ...settings,
    service: text.describe("Local target: http://localhost:3000"),
    path: text.describe("Plain prefix: /api"),
    access: access.optional().describe("Cloudflare Access login"),
    originRequest: mapping.describe("cloudflared's keys"),
    options: mapping.describe("The provider's own keys"),
  },
  async plan({ tunnel: name, ...input }, draft, context) {
    const tunnel = await openForRoute(context.instance, name, input);
    return tunnel.provider.planAdd(tunnel, input, draft, context);
  },
});

export const tunnelRouteUpdate = defineWriteTool({
  name: "tunnel_route_update",
  description:
    "Change a route's service or options (merged; null removes a key). Use it when a backend moves. Name the route as tunnel_route_list shows it.",
  core: true,
  input: { ...selector, ...settings },
  async plan({ tunnel: name, ...input }, draft, context) {
    const tunnel = await openForRoute(context.instance, name, input);
    return tunnel.provider.planUpdate(tunnel, input, draft, context);
  },
});

export const tunnelRouteRemove = defineWriteTool({
  name: "tunnel_route_remove",
  description: "Remove one route, named as tunnel_route_list shows it. Use it to stop exposing a service.",
  core: true,
  input: selector,
  async plan({ tunnel: name, ...input }, draft, context) {
    const tunnel = await openForRoute(context.instance, name, input);
    return tunnel.provider.planRemove(tunnel, input, draft, context);
  },
});

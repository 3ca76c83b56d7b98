import { z } from "zod";
import { allTunnels, openTunnel, statusOf, validateTunnel } from "../../systems/tunnel/tunnels.js";
import { defineTool, defineListTool } from "../define.js";
import { findingsThatFit } from "../list.js";

export const tunnelList = defineListTool({
  name: "tunnel_list",
  description: "List the tunnels, each with its provider and the route arguments it takes. Use it first.",
  resource: { path: "tunnels", description: "The tunnels" },
  core: true,
  async rows(_filters, { instance }) {
    const { tunnels, broken } = await allTunnels(instance);
    return [
      ...tunnels.map(({ name, providerName, provider }) => ({ name, provider: providerName, takes: provider.takes })),
      ...broken.map(({ name, error }) => ({ name, error: error.message })),
    ];
  },
});

export const tunnelStatus = defineTool({
  name: "tunnel_status",
  description: "Show the health of a tunnel's connectors or agent. Use it when a route is stored but does not answer.",
  input: { tunnel: z.string() },
  async run({ tunnel: name }, context) {
    const tunnel = await openTunnel(context.instance, name);
    return { tunnel: name, provider: tunnel.providerName, ...(await statusOf(tunnel, context)) };
  },
});

export const tunnelValidate = defineTool({
  name: "tunnel_validate",
  description:
    "Check a tunnel's routes for errors, shadowed rules, loose paths, misspellings and stale DNS. Use it after a hand edit, or when the wrong service answers.",
  input: { tunnel: z.string() },
  async run({ tunnel }, context) {
    const { errors, warnings } = await validateTunnel(await openTunnel(context.instance, tunnel), context);
    return { valid: errors.length === 0, errors: findingsThatFit(errors), warnings: findingsThatFit(warnings) };
  },
});

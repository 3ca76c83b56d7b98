import { z } from "zod";
import { remoteTunnel } from "../../systems/tunnel/providers/cloudflare/account.js";
import {
  networksOf,
  planNetworkAddition,
  planNetworkRemoval,
} from "../../systems/tunnel/providers/cloudflare/networks.js";
import { accountTunnels, planCreation, planDeletion } from "../../systems/tunnel/providers/cloudflare/tunnel-plans.js";
import { defineTool, defineWriteTool } from "../define.js";
import { listInput, pageOf } from "../list.js";

const requires = "tunnel.cloudflare";
const account = z.string().optional().describe("A cloudflare entry of tunnel_list, if there are several");
const network = { tunnel: z.string(), network: z.string().describe("CIDR"), virtualNetwork: z.string().optional() };

export const tunnelAccountList = defineTool({
  name: "tunnel_account_list",
  description:
    "List every tunnel of the Cloudflare account with its status. Use it to find those that are not configured here.",
  requires,
  input: { account, ...listInput },
  run: async ({ account: entry, ...page }, context) => pageOf(await accountTunnels(context, entry), page),
});

export const tunnelCreate = defineWriteTool({
  name: "tunnel_create",
  description:
    "Create a Cloudflare tunnel and store its token and credentials. Use it for a new site; the route tools then take its name.",
  requires,
  additive: true,
  input: {
    name: z.string().regex(/^[a-z\d][\w-]{0,62}$/i, "expected up to 63 letters, digits, - and _"),
    account,
    local: z.boolean().optional().describe("Its rules will be in a config.yml"),
  },
  plan: (input, draft, context) => planCreation(context, draft, input),
});

export const tunnelDelete = defineWriteTool({
  name: "tunnel_delete",
  description: "Delete a Cloudflare tunnel and its CNAMEs for good. Use it once its connectors have stopped.",
  requires,
  reversible: false,
  input: { name: z.string().describe("Name or id"), account },
  plan: (input, draft, context) => planDeletion(context, draft, input),
});

export const tunnelNetworkList = defineTool({
  name: "tunnel_network_list",
  description: "List the private networks that a Cloudflare tunnel carries. Use it to see what WARP clients can reach.",
  requires,
  input: { tunnel: z.string(), ...listInput },
  run: async ({ tunnel, ...page }, { instance, signal }) =>
    pageOf(await networksOf(await remoteTunnel(instance, tunnel), signal), page),
});

export const tunnelNetworkAdd = defineWriteTool({
  name: "tunnel_network_add",
  description: "Route a private network through a Cloudflare tunnel. Use it to let WARP clients reach a subnet.",
  requires,
  additive: true,
  input: { ...network, comment: z.string().max(100).optional() },
  plan: (input, draft, context) => planNetworkAddition(context, draft, input),
});

export const tunnelNetworkRemove = defineWriteTool({
  name: "tunnel_network_remove",
  description: "Remove a private network route from a Cloudflare tunnel. Use it to cut WARP clients off from a subnet.",
  requires,
  input: network,
  plan: (input, draft, context) => planNetworkRemoval(context, draft, input),
});

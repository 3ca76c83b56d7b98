import { z } from "zod";
import { remoteTunnel } from "../../systems/tunnel/providers/cloudflare/account.js";
import {
  networksOf,
  planNetworkAddition,
  planNetworkRemoval,
} from "../../systems/tunnel/providers/cloudflare/networks.js";
import { accountTunnels, planCreation, planDeletion } from "../../systems/tunnel/providers/cloudflare/tunnel-plans.js";
import { defineWriteTool, defineListTool } from "../define.js";

const requires = "tunnel.cloudflare";
const account = z.string().optional().describe("A cloudflare entry of tunnel_list, if there are several");
const network = { tunnel: z.string(), network: z.string().describe("CIDR"), virtualNetwork: z.string().optional() };

export const tunnelAccountList = defineListTool({
  name: "tunnel_account_list",
  title: "List the account's tunnels",
  description:
    "List every tunnel of the Cloudflare account with its status. Use it to find those that are not configured here.",
  requires,
  filters: { account },
  rows: (filters, context) => accountTunnels(context, filters.account),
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

export const tunnelNetworkList = defineListTool({
  name: "tunnel_network_list",
  description: "List the private networks that a Cloudflare tunnel carries. Use it to see what WARP clients can reach.",
  requires,
  filters: { tunnel: z.string() },
  rows: async ({ tunnel }, { instance, signal }) => networksOf(await remoteTunnel(instance, tunnel), signal),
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

import ipaddr from "ipaddr.js";
import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import { guardOf, refusal } from "../../../../changes/guard/guard.js";
import { defineKind } from "../../../../changes/kind.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import type { Plan } from "../../../../changes/plan/plan.js";
import { risk } from "../../../../changes/risk.js";
import { Failure } from "../../../../errors.js";
import { apiPath } from "../../../../http/api-path.js";
import type { Instance } from "../../../../instance/instance.js";
import { accountOf, type RemoteTunnel, remoteTunnel } from "./account.js";
import type { CloudflareApi } from "./api.js";

const listedRoute = z.object({
  id: z.string(),
  network: z.string(),
  tunnel_id: z.string(),
  comment: z.string().nullish(),
  virtual_network_id: z.string().nullish(),
  virtual_network_name: z.string().nullish(),
});

function listRoutes(
  api: CloudflareApi,
  query: Record<string, string>,
  signal?: AbortSignal,
): Promise<z.output<typeof listedRoute>[]> {
  return api.list(listedRoute, {
    path: `${api.account}/teamnet/routes`,
    query: { ...query, is_deleted: false },
    signal,
  });
}

export interface PrivateNetwork {
  network: string;
  comment?: string;
  virtualNetwork?: string;
}

/** The private networks that the account's WARP clients reach through a tunnel. */
export async function networksOf({ id, account }: RemoteTunnel, signal?: AbortSignal): Promise<PrivateNetwork[]> {
  return (await listRoutes(account.api, { tunnel_id: id }, signal)).map((route) => ({
    network: route.network,
    comment: route.comment || undefined,
    virtualNetwork: route.virtual_network_name ?? route.virtual_network_id ?? undefined,
  }));
}

const networkRef = z.object({ account: z.string(), network: z.string(), virtualNetworkId: z.string() });
const networkState = z.object({ id: z.string().optional(), tunnelId: z.string(), comment: z.string() });

export const networkKind = defineKind({
  type: "api",
  name: "tunnel.cloudflare-network",
  ref: networkRef,
  state: networkState,
  label: ({ network }) => `private network route ${network}`,
  view: ({ tunnelId, comment }) => ({ tunnelId, comment }),
  guard({ ref, before }, { instance }) {
    if (!before) checkNetwork(instance, ref.network);
  },
  async read(
    { account, network, virtualNetworkId },
    { instance, signal },
  ): Promise<z.output<typeof networkState> | null> {
    const query = { network_subset: network, network_superset: network, virtual_network_id: virtualNetworkId };
    const routes = await listRoutes((await accountOf(instance, account)).api, query, signal);
    const found = routes.find((route) => canonicalNetwork(route.network) === network);
    return found ? { id: found.id, tunnelId: found.tunnel_id, comment: found.comment ?? "" } : null;
  },
  async write({ ref, before, after }, { instance }) {
    const { api } = await accountOf(instance, ref.account);
    const path = `${api.account}/teamnet/routes${before ? apiPath`/${before.id ?? ""}` : ""}`;
    const { network, virtualNetworkId } = ref;
    const json = after && {
      network,
      tunnel_id: after.tunnelId,
      comment: after.comment,
      virtual_network_id: virtualNetworkId,
    };
    await api.call(z.unknown(), json ? { method: before ? "PATCH" : "POST", path, json } : { method: "DELETE", path });
  },
  assess: ({ ref, before, after }) => ({
    risks:
      after && !before
        ? [
            risk(
              "widens_access",
              `It lets the account's WARP clients reach every port of every host in ${ref.network}.`,
            ),
          ]
        : [],
  }),
});

type Range = [ipaddr.IPv4 | ipaddr.IPv6, number];

/** A CIDR, or one address. Not the short and octal forms of IPv4, which programs read in different ways. */
function rangeOf(text: string): Range | undefined {
  const [address = "", bits] = text.split("/");
  const length = ipaddr.IPv4.isValidFourPartDecimal(address)
    ? 32
    : /^[\da-f:]+$/i.test(address) && address.includes(":")
      ? 128
      : 0;
  const cidr = bits === undefined ? `${address}/${length}` : text;
  return length > 0 && ipaddr.isValidCIDR(cidr) ? ipaddr.parseCIDR(cidr) : undefined;
}

function canonicalNetwork(text: string): string | undefined {
  const range = rangeOf(text);
  return range && `${range[0].toString()}/${range[1]}`;
}

function parseNetwork(text: string): string {
  const network = canonicalNetwork(text.trim());
  if (!network) throw new Failure("invalid_input", '"network" must be a CIDR such as "10.0.0.0/24", or one address.');
  const start = (network.includes(":") ? ipaddr.IPv6 : ipaddr.IPv4).networkAddressFromCIDR(network).toString();
  const meant = network.replace(/^[^/]+/, start);
  if (meant === network) return network;
  throw new Failure("invalid_input", `"network": ${network} has host bits set; did you mean ${meant}?`);
}

/** The route opens every port, so one entry of `guard.allowTargets` without ports must cover the whole range. */
function checkNetwork(instance: Instance, network: string): void {
  const [address, bits] = ipaddr.parseCIDR(network);
  const covered = guardOf(instance)
    .allowTargets.map(rangeOf)
    .some((range) => range && range[0].kind() === address.kind() && range[1] <= bits && address.match(range));
  if (!covered) throw refusal(`The network ${network} is not among the targets allowed.`, "allowTargets", network);
}

export interface NetworkChoice extends PrivateNetwork {
  tunnel: string;
}

async function select({ instance, signal }: Context, draft: Draft, input: NetworkChoice) {
  const network = parseNetwork(input.network);
  const tunnel = await remoteTunnel(instance, input.tunnel);
  const { api, name: account } = tunnel.account;
  const listed = z.array(z.object({ id: z.string(), name: z.string(), is_default_network: z.boolean().nullish() }));
  const virtual = await api.call(listed, {
    path: `${api.account}/teamnet/virtual_networks`,
    query: { is_deleted: false },
    signal,
  });
  const wanted = input.virtualNetwork;
  const chosen = virtual.find(({ id, name, is_default_network }) =>
    wanted ? [id, name].includes(wanted) : is_default_network,
  );
  if (!chosen) {
    const hint = `Give "virtualNetwork" as one of: ${virtual.map(({ name }) => name).join(", ")}.`;
    throw new Failure("not_found", `The account has no virtual network ${wanted ?? "that is the default"}.`, hint);
  }
  const ref = { account, network, virtualNetworkId: chosen.id };
  const existing = await draft.read(networkKind, ref);
  if (existing && existing.tunnelId !== tunnel.id) {
    const message = `${network} is routed through another tunnel, ${existing.tunnelId}.`;
    throw new Failure("conflict", message, "tunnel_account_list shows which that is.");
  }
  return { ref, existing, tunnelId: tunnel.id };
}

export async function planNetworkAddition(context: Context, draft: Draft, input: NetworkChoice): Promise<Plan> {
  const { ref, existing, tunnelId } = await select(context, draft, input);
  if (!existing) checkNetwork(context.instance, ref.network);
  await draft.set(networkKind, ref, { ...existing, tunnelId, comment: input.comment ?? existing?.comment ?? "" });
  return { summary: `Route the private network ${ref.network} through ${input.tunnel}` };
}

export async function planNetworkRemoval(context: Context, draft: Draft, input: NetworkChoice): Promise<Plan> {
  const { ref } = await select(context, draft, input);
  await draft.set(networkKind, ref, null);
  return { summary: `Stop routing the private network ${ref.network} through ${input.tunnel}` };
}

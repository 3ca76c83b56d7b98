import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import type { Plan } from "../../../../changes/plan/plan.js";
import { Failure } from "../../../../errors.js";
import type { Instance } from "../../../../instance/instance.js";
import { configuredNames } from "../../settings.js";
import { planAccessDeletions } from "./access/plans.js";
import { ingressWithPlaceholders } from "./access/tags.js";
import { accountOf, createdTunnels, tunnelIn } from "./account.js";
import { readConfiguration, sourceOf } from "./configuration.js";
import { planRecordSweep } from "./dns.js";
import { connectorsOf } from "./health.js";
import { networksOf } from "./networks.js";
import { listTunnels, tunnelKind } from "./tunnel-kind.js";
import { withDnsAccess } from "./zones.js";

/** By tunnel id: the name that the `tunnel_*` tools know it by. */
async function localNames(instance: Instance): Promise<Map<unknown, string>> {
  return new Map([
    ...(await createdTunnels.all(instance)).map(({ tunnelId, name }): [unknown, string] => [tunnelId, name]),
    ...configuredNames(instance).map((name): [unknown, string] => [
      instance.setting("tunnels", name, "tunnelId"),
      name,
    ]),
  ]);
}

export interface AccountTunnel {
  name: string;
  id: string;
  status?: string;
  rules: "cloudflare" | "local";
  createdAt?: string;
  /** Its name in the other tools, if they can use it. */
  tunnel?: string;
}

export async function accountTunnels({ instance, signal }: Context, entry?: string): Promise<AccountTunnel[]> {
  const names = await localNames(instance);
  return (await listTunnels((await accountOf(instance, entry)).api, {}, signal)).map((listed) => ({
    name: listed.name,
    id: listed.id,
    status: listed.status ?? undefined,
    rules: sourceOf(listed),
    createdAt: listed.created_at ?? undefined,
    tunnel: names.get(listed.id),
  }));
}

export interface TunnelChoice {
  name: string;
  account?: string;
}

export async function planCreation(
  { instance }: Context,
  draft: Draft,
  input: TunnelChoice & { local?: boolean },
): Promise<Plan> {
  const { name, local = false } = input;
  const account = await accountOf(instance, input.account);
  if (account.local) throw new Failure("invalid_input", '"account" must name an entry with "provider: cloudflare".');
  const ref = { account: account.name, name };
  const summary = `Create the Cloudflare tunnel ${name}`;
  const existing = await draft.read(tunnelKind, ref);
  const created = await createdTunnels.read(instance, name);
  if (existing && (existing.id === undefined || (await localNames(instance)).get(existing.id) === name)) {
    return { summary, details: { tunnel: name, tunnelId: existing.id } };
  }
  if (existing) {
    const hint = `Pick another name, or give that one an entry in netwright.yaml with "tunnelId: ${existing.id}".`;
    throw new Failure("conflict", `The account already has a tunnel named ${name}.`, hint);
  }
  if (configuredNames(instance).includes(name) || (created && created.account !== ref.account)) {
    throw new Failure("conflict", `Another tunnel is already called ${name} here.`, "Pick another name.");
  }
  await draft.set(tunnelKind, ref, { local, routes: 0 });
  return { summary };
}

export async function planDeletion(
  context: Context,
  draft: Draft,
  { name, account: entry }: TunnelChoice,
): Promise<Plan> {
  const { instance, signal } = context;
  const names = await localNames(instance);
  const known = [...names].some(([id, local]) => id !== undefined && local === name);
  const account = await accountOf(instance, entry ?? (known ? name : undefined));
  const [found, rival] = (await listTunnels(account.api, {}, signal)).filter(
    (listed) => listed.id === name || listed.name === name || names.get(listed.id) === name,
  );
  const summary = `Delete the Cloudflare tunnel ${found?.name ?? name}`;
  if (!found) {
    const unseen = `The token sees no tunnel ${name}. If it is limited to some tunnels, that one may still exist.`;
    return { summary, warnings: [unseen] };
  }
  if (rival)
    throw new Failure("conflict", `"${name}" can mean ${found.id} or ${rival.id}.`, "Name the tunnel by its id.");
  const tunnel = tunnelIn(account, found.id, found.name);
  if ((await connectorsOf(tunnel, signal)).length > 0) {
    throw new Failure("conflict", `The tunnel ${found.name} has a running connector.`, "Stop its connectors first.");
  }
  if ((await networksOf(tunnel, signal)).length > 0) {
    const hint = "Remove them first with tunnel_network_remove.";
    throw new Failure("conflict", `The tunnel ${found.name} still carries private network routes.`, hint);
  }
  await withDnsAccess(account, planRecordSweep(tunnel, draft, context));
  const { rules } = await ingressWithPlaceholders(instance, (await readConfiguration(tunnel, signal)).ingress);
  const ofAccess = await planAccessDeletions(draft, names.get(found.id) ?? account.name, rules);
  await draft.set(tunnelKind, { account: account.name, name: found.name }, null);
  const listedAs = configuredNames(instance).find((each) => each === names.get(found.id));
  return {
    summary,
    warnings: [
      ...ofAccess,
      ...(listedAs ? [`Afterwards, remove its tunnelId from tunnels.${listedAs} in netwright.yaml.`] : []),
    ],
  };
}

import { z } from "zod";
import { Failure } from "../../../../errors.js";
import type { Endpoint } from "../../../../formats/address.js";
import { valueAt } from "../../../../formats/data.js";
import { apiPath } from "../../../../http/api-path.js";
import type { Instance } from "../../../../instance/instance.js";
import { perInstance } from "../../../../instance/per-instance.js";
import { recordStore } from "../../../../instance/record-store.js";
import { resolveSecret } from "../../../../secrets/reference.js";
import { apiSettings, connectorSettings, parseMetrics } from "../../ingress/connector.js";
import type { Tunnel } from "../../provider.js";
import { configuredNames, tunnelNamed, unknownTunnel } from "../../settings.js";
import { cloudflaredSettings, type LocalTunnel } from "../cloudflared/config-file.js";
import { identityOf } from "../cloudflared/identity.js";
import { CloudflareApi } from "./api.js";

/** Without `tunnelId` the entry is only an account, in which tunnels can be listed and created. */
export const cloudflareSettings = z.strictObject({
  provider: z.literal("cloudflare"),
  accountId: z.string("expected text; put it in quotes").min(1),
  apiToken: z.string().min(1),
  ...apiSettings,
  /** The connector's token, for `netwright tunnel run`. By default it is fetched through the API. */
  token: z.string().optional(),
  ...connectorSettings,
});

export type CloudflareSettings = z.output<typeof cloudflareSettings>;

/** The tunnels that netwright created. No tool writes netwright.yaml, so this is how they get a name. */
export const createdTunnels = recordStore(
  "tunnels",
  z.object({ name: z.string(), account: z.string(), tunnelId: z.string(), token: z.string(), credentials: z.string() }),
);

export interface Account {
  /** The entry of netwright.yaml that holds its token. */
  name: string;
  settings: Pick<CloudflareSettings, "dns" | "zones" | "tunnelId" | "metrics">;
  api: CloudflareApi;
  /** Set for an entry whose rules are in a local file. */
  local?: LocalTunnel;
}

export interface RemoteTunnel {
  name: string;
  id: string;
  /** Its path in the API. */
  path: string;
  account: Account;
  /** The metrics address of its connector on this machine. */
  metrics?: Endpoint;
}

const accountsOf = perInstance(() => new Map<string, Account>());

function accountFor(
  instance: Instance,
  name: string,
  settings: Account["settings"] & Pick<CloudflareSettings, "accountId" | "apiToken" | "apiUrl">,
): Account {
  const known = accountsOf(instance).get(name);
  if (known?.api.accountId === settings.accountId) return known;
  const { CLOUDFLARE_API_URL, CLOUDFLARE_BASE_URL } = instance.env;
  const api = new CloudflareApi({
    baseUrl: settings.apiUrl ?? (CLOUDFLARE_API_URL || CLOUDFLARE_BASE_URL || "https://api.cloudflare.com/client/v4"),
    accountId: settings.accountId,
    token: (fresh) => resolveSecret(instance, settings.apiToken, { fresh }),
  });
  const account = { name, settings, api };
  accountsOf(instance).set(name, account);
  return account;
}

function configuredAccount(instance: Instance, name: string): Account {
  return accountFor(instance, name, tunnelNamed(instance, name, cloudflareSettings).settings);
}

async function locateLocal(instance: Instance, local: LocalTunnel): Promise<{ account: Account; id?: string }> {
  const { name, settings } = local;
  const { apiToken } = settings;
  if (apiToken === undefined) {
    const message = `This needs Cloudflare's API, and the tunnel ${name} has no token for it.`;
    throw new Failure("not_configured", message, `Set tunnels.${name}.apiToken in netwright.yaml.`);
  }
  const { accountId, idOrName } = await identityOf(instance, local);
  if (accountId === undefined) {
    const message = `The account of the tunnel ${name} is not known, since its credentials file cannot be read here.`;
    throw new Failure("not_configured", message, `Set tunnels.${name}.accountId in netwright.yaml.`);
  }
  return { account: { ...accountFor(instance, name, { ...settings, accountId, apiToken }), local }, id: idOrName };
}

/** A local file may name its tunnel in place of giving its id. */
async function idOfLocal({ name, api }: Account, idOrName = ""): Promise<string> {
  if (/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(idOrName)) return idOrName;
  const request = { path: `${api.account}/cfd_tunnel`, query: { name: idOrName, is_deleted: false } };
  const listed = idOrName ? await api.list(z.object({ id: z.string(), name: z.string() }), request) : [];
  const found = listed.find((tunnel) => tunnel.name === idOrName);
  if (found) return found.id;
  const message = `The file of the tunnel ${name} names no tunnel of the account.`;
  throw new Failure("not_configured", message, `Set tunnels.${name}.tunnelId in netwright.yaml.`);
}

async function locate(instance: Instance, name: string): Promise<{ account: Account; id?: string }> {
  const entry = instance.setting("tunnels", name);
  if (entry === undefined) {
    const created = await createdTunnels.read(instance, name);
    if (created) return { account: configuredAccount(instance, created.account), id: created.tunnelId };
    throw unknownTunnel(name, [...configuredNames(instance), ...(await createdTunnels.names(instance))]);
  }
  if (valueAt(entry, ["provider"]) === "cloudflared") {
    return locateLocal(instance, tunnelNamed(instance, name, cloudflaredSettings));
  }
  if (valueAt(entry, ["provider"]) !== "cloudflare") {
    throw new Failure(
      "invalid_input",
      `This needs Cloudflare's API, and ${name} does not have "provider: cloudflare".`,
    );
  }
  const account = configuredAccount(instance, name);
  return { account, id: account.settings.tunnelId };
}

/** The account of a tunnel. The name can be left out when only one entry has a token. */
export async function accountOf(instance: Instance, name?: string): Promise<Account> {
  const names = configuredNames(instance).filter(
    (each) => instance.setting("tunnels", each, "provider") === "cloudflare",
  );
  const chosen = name ?? (names.length === 1 ? names[0] : undefined);
  if (chosen !== undefined) return (await locate(instance, chosen)).account;
  throw new Failure("invalid_input", `"account" must name one of the Cloudflare entries: ${names.join(", ")}.`);
}

export function tunnelIn(account: Account, id: string, name: string): RemoteTunnel {
  return { name, id, account, path: account.api.account + apiPath`/cfd_tunnel/${id}` };
}

export async function remoteTunnel(instance: Instance, name: string): Promise<RemoteTunnel> {
  const { account, id } = await locate(instance, name);
  if (account.local) return tunnelIn(account, await idOfLocal(account, id), name);
  const metrics = name === account.name ? parseMetrics(account.settings.metrics) : undefined;
  if (id !== undefined) return { ...tunnelIn(account, id, name), metrics };
  const hint = `Make a tunnel with tunnel_create and use its name, or set tunnels.${name}.tunnelId in netwright.yaml.`;
  throw new Failure("not_configured", `${name} names an account, but no tunnel in it.`, hint);
}

export async function tunnelsCreatedBy(
  { name: account, settings }: Tunnel<CloudflareSettings>,
  instance: Instance,
): Promise<Tunnel<CloudflareSettings>[]> {
  const listed = new Set(configuredNames(instance).map((name) => instance.setting("tunnels", name, "tunnelId")));
  return (await createdTunnels.all(instance))
    .filter((created) => created.account === account && !listed.has(created.tunnelId))
    .map(({ name, tunnelId, token }) => ({ name, settings: { ...settings, tunnelId, token, metrics: undefined } }));
}

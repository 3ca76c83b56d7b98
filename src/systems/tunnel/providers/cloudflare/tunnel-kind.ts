import { rm } from "node:fs/promises";
import { z } from "zod";
import { keepSecret } from "../../../../changes/guard/secrets.js";
import { defineKind, type Written } from "../../../../changes/kind.js";
import { Failure } from "../../../../errors.js";
import { jsonIn } from "../../../../formats/data.js";
import type { Instance } from "../../../../instance/instance.js";
import { registerSecret } from "../../../../secrets/scrub.js";
import { isCatchAll } from "../../ingress/rule.js";
import { type Account, accountOf, createdTunnels, type RemoteTunnel, tunnelIn } from "./account.js";
import { afterWriting, type CloudflareApi } from "./api.js";
import { readConfiguration, tunnelSource } from "./configuration.js";
import { connectorsOf } from "./health.js";

const listedTunnel = z.object({
  id: z.string(),
  name: z.string(),
  status: z.string().nullish(),
  created_at: z.string().nullish(),
  deleted_at: z.string().nullish(),
  ...tunnelSource.shape,
});

export type ListedTunnel = z.output<typeof listedTunnel>;

/** A token can be limited to some tunnels, so one that is not listed may exist all the same. */
export function listTunnels(
  api: CloudflareApi,
  query: { name?: string; is_deleted?: boolean },
  signal?: AbortSignal,
): Promise<ListedTunnel[]> {
  return api.list(listedTunnel, { path: `${api.account}/cfd_tunnel`, query: { is_deleted: false, ...query }, signal });
}

export async function fetchToken({ path, account }: RemoteTunnel): Promise<string> {
  const token = await account.api.call(z.string(), { path: `${path}/token` });
  registerSecret(token);
  return token;
}

/** A token is a credentials file with shorter keys, in base64. */
function credentialsIn(token: string): string {
  const fields = z.object({ a: z.string(), s: z.string(), t: z.string(), e: z.string().optional() });
  const { data } = fields.safeParse(jsonIn(Buffer.from(token, "base64").toString()));
  if (!data) throw new Failure("upstream_error", "Cloudflare sent a tunnel token in an unknown form.");
  registerSecret(data.s);
  return JSON.stringify({ AccountTag: data.a, TunnelSecret: data.s, TunnelID: data.t, Endpoint: data.e });
}

const tunnelRef = z.object({ account: z.string(), name: z.string() });
const tunnelState = z.object({
  id: z.string().optional(),
  local: z.boolean(),
  /** Compared, so that undoing a creation cannot delete routes that were added since. */
  routes: z.int(),
});

async function keepSecrets(instance: Instance, tunnel: RemoteTunnel, given?: string | null): Promise<Written<never>> {
  const { name, id: tunnelId, account } = tunnel;
  const value = given ?? (await fetchToken(tunnel));
  const contents = credentialsIn(value);
  const token = await keepSecret(instance, `tunnel-${name}-token`, value);
  const credentials = await keepSecret(instance, `tunnel-${name}-credentials`, contents);
  const references = { token: token.reference, credentials: credentials.reference };
  await createdTunnels.write(instance, name, { name, account: account.name, tunnelId, ...references });
  return { result: { tunnel: name, tunnelId, token, credentials } };
}

async function create(instance: Instance, account: Account, name: string, local: boolean): Promise<Written<never>> {
  const json = { name, config_src: local ? "local" : "cloudflare" };
  const reply = z.object({ id: z.string(), token: z.string().nullish() });
  const made = await account.api.call(reply, { method: "POST", path: `${account.api.account}/cfd_tunnel`, json });
  return afterWriting(keepSecrets(instance, tunnelIn(account, made.id, name), made.token));
}

async function destroy(instance: Instance, tunnel: RemoteTunnel): Promise<void> {
  await tunnel.account.api.call(z.unknown(), { method: "DELETE", path: tunnel.path, json: {} });
  for (const { name, tunnelId, token, credentials } of await createdTunnels.all(instance)) {
    if (tunnelId !== tunnel.id) continue;
    await createdTunnels.remove(instance, name);
    for (const reference of [token, credentials].filter((each) => each.startsWith("file:secrets/"))) {
      await rm(instance.path(reference.slice("file:".length)), { force: true });
    }
  }
}

export const tunnelKind = defineKind({
  type: "api",
  name: "tunnel.cloudflare-tunnel",
  ref: tunnelRef,
  state: tunnelState,
  label: ({ name }) => `Cloudflare tunnel ${name}`,
  view: ({ id, routes }) => ({ id, routes }),
  async read({ account: entry, name }, { instance, signal }): Promise<z.output<typeof tunnelState> | null> {
    const account = await accountOf(instance, entry);
    const found = (await listTunnels(account.api, { name }, signal)).find((tunnel) => tunnel.name === name);
    if (!found) return null;
    const { local, ingress } = await readConfiguration(tunnelIn(account, found.id, name), signal);
    return { id: found.id, local, routes: ingress.rules.filter((rule) => !isCatchAll(rule)).length };
  },
  async write({ ref, before, after }, { instance }) {
    const account = await accountOf(instance, ref.account);
    if (after) return create(instance, account, ref.name, after.local);
    return destroy(instance, tunnelIn(account, before?.id ?? "", ref.name));
  },
  async verify({ ref, after }, { instance, change }) {
    if (!after) return { live: true };
    // A tunnel that this very change has made cannot have a connector yet.
    const made = !change && after.id && tunnelIn(await accountOf(instance, ref.account), after.id, ref.name);
    if (made && (await connectorsOf(made)).length > 0) return { live: true };
    const next = after.local
      ? `Give it a config.yml and an entry with "provider: cloudflared" and "credentials:" in netwright.yaml.`
      : `Start a connector with "netwright tunnel run ${ref.name}".`;
    return { live: false, stopped: true, warnings: [`The tunnel has no connector yet. ${next}`] };
  },
  assess: ({ after }) => (after ? {} : { irreversible: "a deleted tunnel's id, token and rules are gone for good." }),
});

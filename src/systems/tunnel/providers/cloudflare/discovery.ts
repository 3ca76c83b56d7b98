import { z } from "zod";
import { jsonIn } from "../../../../formats/data.js";
import { type Discovery, type Machine, type Start } from "../../../../host/discovery/machine.js";
import { connectorStarts } from "../../ingress/connector-starts.js";

export const programs = ["cloudflared"];

/** A connector's token is base64 of JSON: the account, the tunnel, and a secret, which is dropped here. */
const tokenIds = z.object({ a: z.string().regex(/^[\w-]{1,64}$/), t: z.string().regex(/^[\w-]{1,64}$/) });

function idsIn(token: string): z.output<typeof tokenIds> | undefined {
  return tokenIds.safeParse(jsonIn(Buffer.from(token, "base64").toString())).data;
}

/** A tunnel that runs with a token has its routes at Cloudflare. */
async function remoteTunnel(machine: Machine, { source }: Start, token: string): Promise<Discovery> {
  const found = { program: "cloudflared", where: source, sources: [], exposes: true };
  const ids = idsIn(token);
  if (!ids)
    return {
      ...found,
      obstacle: 'Its token cannot be read. Add it by hand, as docs/tunnels.md shows for "cloudflare".',
    };
  const { reference, ready } = await machine.secret("cloudflare-token", ["CLOUDFLARE_API_TOKEN", "CF_API_TOKEN"]);
  const settings = { provider: "cloudflare", accountId: ids.a, tunnelId: ids.t, apiToken: reference };
  return {
    ...found,
    where: `tunnel ${ids.t}`,
    sources: [source],
    section: { path: ["tunnels", "cloudflare"], settings },
    obstacle: ready
      ? undefined
      : `Its routes are kept at Cloudflare. ${machine.needsSecret("an API token", "cloudflare-token")}`,
  };
}

export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const found: Discovery[] = [];
  for (const { start, token } of await connectorStarts(machine.instance, starts))
    if (token !== undefined) found.push(await remoteTunnel(machine, start, token));
  return found;
}

export const identity = ({ tunnelId }: Record<string, unknown>): unknown => tunnelId;

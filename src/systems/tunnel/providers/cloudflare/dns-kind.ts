import { z } from "zod";
import { defineKind } from "../../../../changes/kind.js";
import { apiPath } from "../../../../http/api-path.js";
import type { Instance } from "../../../../instance/instance.js";
import { canonicalHost } from "../../ingress/rule.js";
import { accountOf, remoteTunnel } from "./account.js";
import type { CloudflareApi } from "./api.js";
import { readConfiguration } from "./configuration.js";

const dnsRecord = z.object({
  id: z.string().optional(),
  name: z.string(),
  type: z.string(),
  content: z.string().default(""),
  proxied: z.boolean().default(false),
  ttl: z.number().optional(),
  comment: z.string().nullish(),
  tags: z.array(z.string()).nullish(),
});

export type DnsRecord = z.output<typeof dnsRecord>;

const recordRef = z.object({
  account: z.string(),
  zoneId: z.string(),
  hostname: z.string(),
  /** The route that it comes and goes with. */
  route: z.object({ tunnel: z.string(), path: z.string() }).optional(),
});

export type RecordRef = z.output<typeof recordRef>;

function recordsPath(zoneId: string): string {
  return apiPath`/zones/${zoneId}/dns_records`;
}

export function recordsIn(
  api: CloudflareApi,
  zoneId: string,
  query: Record<string, string>,
  signal?: AbortSignal,
): Promise<DnsRecord[]> {
  return api.list(dnsRecord, { path: recordsPath(zoneId), query, signal }, 1000);
}

/** Undoing a host's first route must not take the record from the routes that were added since. */
async function servesOtherRoutes(instance: Instance, { hostname, route }: RecordRef): Promise<boolean> {
  if (!route) return false;
  const { ingress } = await readConfiguration(await remoteTunnel(instance, route.tunnel));
  return ingress.rules.some((rule) => canonicalHost(rule.hostname) === hostname && rule.path !== route.path);
}

/** The record that decides where a host name leads. Mail and text records of the same name are not it. */
export const dnsKind = defineKind({
  name: "tunnel.cloudflare-dns",
  ref: recordRef,
  state: dnsRecord,
  label: ({ hostname }) => `DNS record ${hostname}`,
  view: ({ type, content, proxied }) => ({ type, content, proxied }),
  async read({ account, zoneId, hostname }, { instance, signal }) {
    const records = await recordsIn((await accountOf(instance, account)).api, zoneId, { name: hostname }, signal);
    const own = records.filter(({ name }) => canonicalHost(name) === hostname);
    return own.find(({ type }) => ["CNAME", "A", "AAAA", "NS"].includes(type)) ?? null;
  },
  async write({ ref, before, after }, { instance }) {
    const { api } = await accountOf(instance, ref.account);
    const path = recordsPath(ref.zoneId) + (before ? apiPath`/${before.id ?? ""}` : "");
    if (after) {
      const { name, type, content, proxied, ttl, comment, tags } = after;
      const json = {
        name,
        type,
        content,
        proxied,
        ttl,
        comment: comment ?? undefined,
        tags: tags?.length ? tags : undefined,
      };
      await api.call(z.unknown(), { method: before ? "PUT" : "POST", path, json });
    } else if (await servesOtherRoutes(instance, ref)) {
      return { warnings: [`The DNS record of ${ref.hostname} stays, because other routes use it.`] };
    } else {
      await api.call(z.unknown(), { method: "DELETE", path, json: {} });
    }
    return undefined;
  },
  assess: ({ ref, after }) => ({
    risks: after ? [`It points the public name ${ref.hostname} at ${after.content}.`] : [],
  }),
});

import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import { checkHostName } from "../../../../changes/guard/guard.js";
import { defineKind, type Transition } from "../../../../changes/kind.js";
import { risk } from "../../../../changes/risk.js";
import { Failure } from "../../../../errors.js";
import { apiPath } from "../../../../http/api-path.js";
import { canonicalHost } from "../../ingress/rule.js";
import { accountOf, type RemoteTunnel } from "./account.js";
import { type CloudflareApi, writableFields } from "./api.js";
import { withDnsAccess } from "./zones.js";

export const TUNNEL_DOMAIN = ".cfargotunnel.com";

/** With the fields that we do not know, so that a change or an undo keeps them. */
export const dnsRecord = z.looseObject({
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

const recordRef = z.object({ account: z.string(), zoneId: z.string(), hostname: z.string() });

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

export function tunnelIdOf({ type, content }: DnsRecord): string | undefined {
  const target = content.toLowerCase().replace(/\.$/, "");
  return type === "CNAME" && target.endsWith(TUNNEL_DOMAIN) ? target.slice(0, -TUNNEL_DOMAIN.length) : undefined;
}

export function pointsAt(record: DnsRecord, tunnel: RemoteTunnel): boolean {
  return tunnelIdOf(record) === tunnel.id.toLowerCase();
}

export function pointsElsewhere({ name, type, content }: DnsRecord): Failure {
  const message = `${name} already has a DNS record that points elsewhere: ${type} ${content}.`;
  return new Failure("conflict", message, "Use another name, or delete that record at Cloudflare first.");
}

export function publishing(hostname: string, { content }: DnsRecord): string {
  return `It points the public name ${hostname} at ${content}.`;
}

export function viewOfRecord({ type, content, proxied }: DnsRecord): object {
  return { type, content, proxied };
}

/** The record that decides where a host name leads. Mail and text records of the same name are not it. */
export async function readRecord(
  { account, zoneId, hostname }: RecordRef,
  { instance, signal }: Context,
): Promise<DnsRecord | null> {
  const records = await recordsIn((await accountOf(instance, account)).api, zoneId, { name: hostname }, signal);
  const own = records.filter(({ name }) => canonicalHost(name) === hostname);
  return own.find(({ type }) => ["CNAME", "A", "AAAA", "NS"].includes(type)) ?? null;
}

export async function writeRecord(
  { ref, before, after }: Transition<RecordRef, DnsRecord>,
  { instance }: Context,
): Promise<void> {
  const account = await accountOf(instance, ref.account);
  const path = recordsPath(ref.zoneId) + (before ? apiPath`/${before.id ?? ""}` : "");
  const method = after ? (before ? "PUT" : "POST") : "DELETE";
  await withDnsAccess(
    account,
    account.api.call(z.unknown(), { method, path, json: after ? writableFields(after) : {} }),
  );
}

/** A record as a whole: one that netwright did not make, or one of a tunnel that is deleted. */
export const dnsKind = defineKind({
  type: "api",
  name: "tunnel.cloudflare-dns",
  ref: recordRef,
  state: dnsRecord,
  label: ({ hostname }) => `DNS record ${hostname}`,
  view: viewOfRecord,
  overlap: { places: ({ ref }) => [["dns", ref.zoneId, ref.hostname]] },
  guard({ ref, before }, { instance }) {
    if (!before) checkHostName(instance, ref.hostname);
  },
  read: readRecord,
  write: writeRecord,
  assess: ({ ref, after }) => ({
    risks: after ? [{ ...risk("opens_public", publishing(ref.hostname, after)), host: ref.hostname }] : [],
  }),
});

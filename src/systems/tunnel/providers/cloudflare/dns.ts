import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/draft.js";
import { checkHostName } from "../../../../changes/guard.js";
import { Failure } from "../../../../errors.js";
import { hostCovers } from "../../ingress/match.js";
import { canonicalHost, type Rule } from "../../ingress/rule.js";
import type { RuleRef } from "../../ingress/rule-edits.js";
import type { RemoteTunnel } from "./account.js";
import type { CloudflareApi } from "./api.js";
import { dnsKind, type DnsRecord, type RecordRef, recordsIn } from "./dns-kind.js";
import { listTunnels } from "./tunnel-kind.js";

const TUNNEL_DOMAIN = ".cfargotunnel.com";
const zone = z.object({ id: z.string(), name: z.string() });

type Zone = z.output<typeof zone>;
type ZonedRecord = DnsRecord & { zoneId: string };

/** A CNAME reaches only a tunnel of its own account. */
function zonesOf(api: CloudflareApi, signal?: AbortSignal): Promise<Zone[]> {
  return api.list(zone, { path: "/zones", query: { "account.id": api.accountId }, signal }, 50);
}

function zoneFor(zones: readonly Zone[], hostname: string): Zone | undefined {
  const holding = zones.filter(({ name }) => `.${hostname}`.endsWith(`.${canonicalHost(name)}`));
  return holding.toSorted((a, b) => b.name.length - a.name.length)[0];
}

function tunnelIdOf({ type, content }: DnsRecord): string | undefined {
  const target = content.toLowerCase().replace(/\.$/, "");
  return type === "CNAME" && target.endsWith(TUNNEL_DOMAIN) ? target.slice(0, -TUNNEL_DOMAIN.length) : undefined;
}

function pointsAt(record: DnsRecord, tunnel: RemoteTunnel): boolean {
  return tunnelIdOf(record) === tunnel.id.toLowerCase();
}

function notProxied(hostname: string): string {
  return `The CNAME of ${hostname} is not proxied, so it does not reach the tunnel. Turn its proxy on at Cloudflare.`;
}

async function recordRefFor(
  { account }: RemoteTunnel,
  route: RuleRef,
  signal?: AbortSignal,
): Promise<RecordRef | undefined> {
  const { tunnel, hostname, path } = route;
  const found = zoneFor(await zonesOf(account.api, signal), hostname);
  return found && { account: account.name, zoneId: found.id, hostname, route: { tunnel, path } };
}

/** Stages the CNAME of a route, unless it has one. Returns warnings. */
export async function planRecord(
  tunnel: RemoteTunnel,
  route: RuleRef,
  draft: Draft,
  context: Context,
): Promise<string[]> {
  const { hostname } = route;
  const content = tunnel.id + TUNNEL_DOMAIN;
  if (hostname === "") return [];
  if (!tunnel.account.settings.dns) return [`DNS is left alone: ${hostname} needs a proxied CNAME to ${content}.`];
  const ref = await recordRefFor(tunnel, route, context.signal);
  if (!ref) {
    const hint = `Check the name, and that the token may read the zone. To leave DNS alone, set tunnels.${tunnel.account.name}.dns to false.`;
    throw new Failure("not_found", `No zone of the Cloudflare account holds ${hostname}.`, hint);
  }
  const staged = draft.staged(dnsKind).find((step) => step.ref.hostname === hostname);
  const existing = await draft.read(dnsKind, staged?.ref ?? ref);
  if (existing && !pointsAt(existing, tunnel)) {
    const message = `${hostname} already has a DNS record that points elsewhere: ${existing.type} ${existing.content}.`;
    throw new Failure("conflict", message, "Use another name, or delete that record at Cloudflare first.");
  }
  if (existing) return existing.proxied ? [] : [notProxied(hostname)];
  checkHostName(context.instance, hostname);
  const record = { name: hostname, type: "CNAME", content, proxied: true, ttl: 1, comment: "Made by netwright" };
  await draft.set(dnsKind, staged?.ref ?? ref, record);
  return [];
}

/** Stages the removal of a host's CNAME, if it points at this tunnel. Returns warnings. */
export async function planRecordRemoval(
  tunnel: RemoteTunnel,
  route: RuleRef,
  draft: Draft,
  context: Context,
): Promise<string[]> {
  const staged = draft.staged(dnsKind).find((step) => step.ref.hostname === route.hostname)?.ref;
  const ref = tunnel.account.settings.dns ? (staged ?? (await recordRefFor(tunnel, route, context.signal))) : undefined;
  const existing = ref && (await draft.read(dnsKind, ref));
  if (!ref || !existing) return [];
  if (!pointsAt(existing, tunnel)) return [`The DNS record of ${route.hostname} points elsewhere, and stays.`];
  await draft.set(dnsKind, ref, null);
  return [];
}

async function cnamesOf({ account: { api } }: RemoteTunnel, signal?: AbortSignal): Promise<ZonedRecord[]> {
  const all: ZonedRecord[] = [];
  for (const { id } of await zonesOf(api, signal)) {
    const records = await recordsIn(api, id, { type: "CNAME" }, signal);
    all.push(...records.map((record) => ({ ...record, name: canonicalHost(record.name), zoneId: id })));
  }
  return all;
}

/** Stages the removal of every CNAME that points at a tunnel: Cloudflare leaves them when it is deleted. */
export async function planRecordSweep(tunnel: RemoteTunnel, draft: Draft, { signal }: Context): Promise<void> {
  if (!tunnel.account.settings.dns) return;
  for (const { zoneId, name } of (await cnamesOf(tunnel, signal)).filter((record) => pointsAt(record, tunnel))) {
    await draft.set(dnsKind, { account: tunnel.account.name, zoneId, hostname: name }, null);
  }
}

/** Routes that no CNAME leads to, and CNAMEs that lead to no route or to a deleted tunnel. */
export async function dnsWarnings(
  tunnel: RemoteTunnel,
  rules: readonly Rule[],
  signal?: AbortSignal,
): Promise<string[]> {
  if (!tunnel.account.settings.dns) return [];
  const [records, tunnels] = await Promise.all([cnamesOf(tunnel, signal), listTunnels(tunnel.account.api, {}, signal)]);
  const hosts = [...new Set(rules.map(({ hostname }) => canonicalHost(hostname)).filter(Boolean))];
  const existing = new Set(tunnels.map(({ id }) => id.toLowerCase()));
  const ofRecords = records.flatMap((record) => {
    const { name, proxied } = record;
    const id = tunnelIdOf(record);
    if (id !== undefined && !existing.has(id)) {
      return [`Stale CNAME: ${name} points at the tunnel ${id}, which is not in the account. Delete it at Cloudflare.`];
    }
    if (!pointsAt(record, tunnel)) return [];
    if (hosts.some((host) => hostCovers(host, name) || hostCovers(name, host)))
      return proxied ? [] : [notProxied(name)];
    return [`Stale CNAME: ${name} points at this tunnel, but has no route. tunnel_route_remove deletes it.`];
  });
  const reaches = (host: string): boolean => {
    const exact = records.find(({ name }) => name === host);
    const related = exact ? [exact] : records.filter(({ name }) => hostCovers(name, host) || hostCovers(host, name));
    return related.some((record) => pointsAt(record, tunnel));
  };
  const ofHosts = hosts
    .filter((host) => !reaches(host))
    .map((host) => `${host} has a route, but no CNAME to this tunnel. Repeating tunnel_route_add creates it.`);
  return [...ofRecords, ...ofHosts];
}

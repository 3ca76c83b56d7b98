import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/draft.js";
import { checkHostName } from "../../../../changes/guard/guard.js";
import { Failure } from "../../../../errors.js";
import { sameData } from "../../../../formats/data.js";
import { hostCovers } from "../../ingress/match.js";
import type { RulePlanning } from "../../ingress/plans.js";
import type { RuleRef } from "../../ingress/rule-edits.js";
import { canonicalHost, type Rule } from "../../ingress/rule.js";
import type { RemoteTunnel } from "./account.js";
import {
  dnsKind,
  type DnsRecord,
  pointsAt,
  pointsElsewhere,
  readRecord,
  type RecordRef,
  recordsIn,
  TUNNEL_DOMAIN,
  tunnelIdOf,
} from "./dns-kind.js";
import { dnsUseKind, pathsUsing, type UseRef } from "./dns-use-kind.js";
import { listTunnels } from "./tunnel-kind.js";
import { dnsAccessHint, type Zone, zoneFor, zonesOf } from "./zones.js";

export interface RemotePlanning extends RulePlanning {
  remote: RemoteTunnel;
}

type ZonedRecord = DnsRecord & { zoneId: string };

function notProxied(hostname: string): string {
  return `The CNAME of ${hostname} is not proxied, so it does not reach the tunnel. Turn its proxy on at Cloudflare.`;
}

function noZone(hostname: string): string {
  return `No zone that the token can see in the account holds ${hostname}.`;
}

async function refsFor(
  { remote: { account }, context }: RemotePlanning,
  { tunnel, hostname, path }: RuleRef,
): Promise<[RecordRef, UseRef] | []> {
  const zoneId = zoneFor(await zonesOf(account, context.signal), hostname)?.id;
  if (zoneId === undefined) return [];
  return [
    { account: account.name, zoneId, hostname },
    { tunnel, hostname, path, zoneId },
  ];
}

/** Stages a route's use of its CNAME, which creates that if it is missing. Returns warnings. */
export async function planRecord(planning: RemotePlanning, route: RuleRef): Promise<string[]> {
  const { remote, ingress, draft, context } = planning;
  const { hostname } = route;
  const content = remote.id + TUNNEL_DOMAIN;
  if (hostname === "") return [];
  if (!remote.account.settings.dns) return [`DNS is left alone: ${hostname} needs a proxied CNAME to ${content}.`];
  const [ref, use] = await refsFor(planning, route);
  if (!ref || !use)
    throw new Failure("not_found", noZone(hostname), `Check the name. ${dnsAccessHint(remote.account)}`);
  const existing = await readRecord(ref, context);
  const staged = draft.staged(dnsUseKind).find((step) => step.ref.hostname === hostname && step.state)?.state;
  const rival = [existing, staged].find((record) => record && !pointsAt(record, remote));
  if (rival) throw pointsElsewhere(rival);
  if (!existing) {
    checkHostName(context.instance, hostname);
    const record = { name: hostname, type: "CNAME", content, proxied: true, ttl: 1, comment: "Made by netwright" };
    await draft.set(dnsUseKind, use, record);
    return [];
  }
  // The host's last route may have gone earlier in a batch.
  if (!(await draft.read(dnsKind, ref))) await draft.set(dnsKind, ref, existing);
  const paths = ingress.rules.filter((rule) => canonicalHost(rule.hostname) === hostname).map(({ path }) => path);
  // A record that was there before any route of ours is not ours to take away in an undo.
  const joins = !paths.includes(use.path) && (await pathsUsing(use, context)).some((path) => paths.includes(path));
  if (joins || draft.staged(dnsUseKind).some((step) => sameData(step.ref, use)))
    await draft.set(dnsUseKind, use, existing);
  return existing.proxied ? [] : [notProxied(hostname)];
}

/** Stages the end of a route's use of its CNAME, and with the host's `last` route the record's. Returns warnings. */
export async function planRecordRemoval(planning: RemotePlanning, route: RuleRef, last: boolean): Promise<string[]> {
  const { remote, draft } = planning;
  const [ref, use] = remote.account.settings.dns ? await refsFor(planning, route) : [];
  if (!ref || !use) return [];
  if (await draft.read(dnsUseKind, use)) {
    await draft.set(dnsUseKind, use, null);
    return [];
  }
  const existing = last && (await draft.read(dnsKind, ref));
  if (!existing) return [];
  if (!pointsAt(existing, remote)) return [`The DNS record of ${route.hostname} points elsewhere, and stays.`];
  await draft.set(dnsKind, ref, null);
  return [];
}

async function cnamesOf(
  { account: { api } }: RemoteTunnel,
  zones: readonly Zone[],
  signal?: AbortSignal,
): Promise<ZonedRecord[]> {
  const all: ZonedRecord[] = [];
  for (const { id } of zones) {
    const records = await recordsIn(api, id, { type: "CNAME" }, signal);
    all.push(...records.map((record) => ({ ...record, name: canonicalHost(record.name), zoneId: id })));
  }
  return all;
}

/** Stages the removal of every CNAME that points at a tunnel: Cloudflare leaves them when it is deleted. */
export async function planRecordSweep(tunnel: RemoteTunnel, draft: Draft, { signal }: Context): Promise<void> {
  if (!tunnel.account.settings.dns) return;
  const records = await cnamesOf(tunnel, await zonesOf(tunnel.account, signal), signal);
  for (const { zoneId, name } of records.filter((record) => pointsAt(record, tunnel))) {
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
  const { account } = tunnel;
  const zones = await zonesOf(account, signal);
  const [records, tunnels] = await Promise.all([cnamesOf(tunnel, zones, signal), listTunnels(account.api, {}, signal)]);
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
    .map((host) =>
      zoneFor(zones, host)
        ? `${host} has a route, but no CNAME to this tunnel. Repeating tunnel_route_add creates it.`
        : `${noZone(host)} Its CNAME is unchecked.`,
    );
  return [...ofRecords, ...ofHosts];
}

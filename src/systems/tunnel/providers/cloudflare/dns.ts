import type { Context } from "../../../../changes/context.js";
import { checkHostName } from "../../../../changes/guard/guard.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import { Failure } from "../../../../errors.js";
import { sameData } from "../../../../formats/data.js";
import type { RulePlanning } from "../../ingress/plans.js";
import type { RuleRef } from "../../ingress/rule-edits.js";
import { canonicalHost } from "../../ingress/rule.js";
import type { RemoteTunnel } from "./account.js";
import { certificateWarnings, cnamesOf, deletedTunnelTest, notProxied, noZone } from "./dns-checks.js";
import {
  dnsKind,
  type DnsRecord,
  pointsAt,
  pointsElsewhere,
  readRecord,
  type RecordRef,
  TUNNEL_DOMAIN,
  tunnelIdOf,
} from "./dns-kind.js";
import { dnsUseKind, pathsUsing, type UseRef } from "./dns-use-kind.js";
import { dnsAccessHint, type Zone, zoneFor, zonesOf } from "./zones.js";

export interface RemotePlanning extends RulePlanning {
  remote: RemoteTunnel;
}

async function refsFor(
  { remote: { account }, context }: RemotePlanning,
  { tunnel, hostname, path }: RuleRef,
): Promise<[RecordRef, UseRef, Zone] | []> {
  const zone = zoneFor(await zonesOf(account, context.signal), hostname);
  if (!zone) return [];
  return [{ account: account.name, zoneId: zone.id, hostname }, { tunnel, hostname, path, zoneId: zone.id }, zone];
}

/** Cloudflare leaves a deleted tunnel's CNAMEs behind. They lead nowhere, so they are free to take. */
async function isOrphan({ remote, context }: RemotePlanning, record: DnsRecord): Promise<boolean> {
  if (tunnelIdOf(record) === undefined || pointsAt(record, remote)) return false;
  return (await deletedTunnelTest(remote, context.signal))(record);
}

/** Stages a route's use of its CNAME, which creates that if it is missing. Returns warnings. */
export async function planRecord(planning: RemotePlanning, route: RuleRef): Promise<string[]> {
  const { remote } = planning;
  const { hostname } = route;
  if (hostname === "") return [];
  if (!remote.account.settings.dns) {
    const advice = `DNS is left alone: ${hostname} needs a proxied CNAME to ${remote.id + TUNNEL_DOMAIN}.`;
    return [advice, ...certificateWarnings(hostname)];
  }
  const [ref, use, zone] = await refsFor(planning, route);
  if (!ref || !use || !zone) {
    throw new Failure("not_found", noZone(hostname), `Check the name. ${dnsAccessHint(remote.account)}`);
  }
  return [...(await stageRecord(planning, ref, use)), ...certificateWarnings(hostname, zone.name)];
}

async function stageRecord(planning: RemotePlanning, ref: RecordRef, use: UseRef): Promise<string[]> {
  const { remote, ingress, draft, context } = planning;
  const { hostname } = ref;
  const content = remote.id + TUNNEL_DOMAIN;
  const existing = await readRecord(ref, context);
  if (existing && (await isOrphan(planning, existing))) {
    checkHostName(context.instance, hostname);
    await draft.set(dnsKind, ref, { ...existing, content, proxied: true });
    return [`The CNAME of ${hostname} pointed at a deleted tunnel, and is pointed at this one.`];
  }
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
  // An undo must not delete a record that the owner made.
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
  if (!pointsAt(existing, remote) && !(await isOrphan(planning, existing))) {
    return [`The DNS record of ${route.hostname} points elsewhere, and stays.`];
  }
  await draft.set(dnsKind, ref, null);
  return [];
}

/** Stages the removal of every CNAME that points at a tunnel: Cloudflare leaves them when it is deleted. */
export async function planRecordSweep(tunnel: RemoteTunnel, draft: Draft, { signal }: Context): Promise<void> {
  if (!tunnel.account.settings.dns) return;
  const records = await cnamesOf(tunnel, await zonesOf(tunnel.account, signal), signal);
  for (const { zoneId, name } of records.filter((record) => pointsAt(record, tunnel))) {
    await draft.set(dnsKind, { account: tunnel.account.name, zoneId, hostname: name }, null);
  }
}

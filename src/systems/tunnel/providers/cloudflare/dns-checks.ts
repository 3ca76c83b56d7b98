import { Failure } from "../../../../errors.js";
import { coversHost } from "../../../../routes/match.js";
import type { Hop, Leg } from "../../../trace-source.js";
import { canonicalHost, type Rule } from "../../ingress/rule.js";
import { readService } from "../../ingress/service.js";
import type { RemoteTunnel } from "./account.js";
import { type DnsRecord, pointsAt, recordsIn, tunnelIdOf } from "./dns-kind.js";
import { listTunnels } from "./tunnel-kind.js";
import { withDnsAccess, type Zone, zoneFor, zonesOf } from "./zones.js";

export function notProxied(hostname: string): string {
  return `The CNAME of ${hostname} is not proxied, so it does not reach the tunnel. Turn its proxy on at Cloudflare.`;
}

export function noZone(hostname: string): string {
  return `No zone that the token can see in the account holds ${hostname}.`;
}

/** Cloudflare's free certificate has a zone's own name and one level below it. Without `zone`, the zone is guessed. */
export function certificateWarnings(hostname: string, zone?: string): string[] {
  const apex = zone === undefined ? hostname.split(".").slice(-2).join(".") : canonicalHost(zone);
  if (hostname.split(".").length - apex.split(".").length < 2) return [];
  const subject = zone === undefined ? `If its zone is ${apex}, Cloudflare's` : "Cloudflare's";
  const shallow = hostname.startsWith("*")
    ? ""
    : `, or use a name such as ${hostname.slice(0, -apex.length - 1).replaceAll(".", "-")}.${apex}`;
  return [
    `${subject} free certificate does not cover ${hostname}, which is more than one level below ${apex}, so HTTPS fails. Order an advanced certificate for it${shallow}.`,
  ];
}

export async function cnamesOf(
  { account: { api } }: RemoteTunnel,
  zones: readonly Zone[],
  signal?: AbortSignal,
): Promise<(DnsRecord & { zoneId: string })[]> {
  const all: (DnsRecord & { zoneId: string })[] = [];
  for (const { id } of zones) {
    const records = await recordsIn(api, id, { type: "CNAME" }, signal);
    all.push(...records.map((record) => ({ ...record, name: canonicalHost(record.name), zoneId: id })));
  }
  return all;
}

/** Tells whether a record points at a tunnel that Cloudflare shows as deleted. One that it does not show may be in use. */
export async function deletedTunnelTest(
  { account }: RemoteTunnel,
  signal?: AbortSignal,
): Promise<(record: DnsRecord) => boolean> {
  const listed = await listTunnels(account.api, { is_deleted: true }, signal);
  const deleted = new Set(listed.filter(({ deleted_at }) => deleted_at).map(({ id }) => id.toLowerCase()));
  return (record) => deleted.has(tunnelIdOf(record) ?? "");
}

/** Routes that no CNAME leads to, and CNAMEs that lead to no route or to a deleted tunnel. */
export async function dnsWarnings(
  tunnel: RemoteTunnel,
  rules: readonly Rule[],
  signal?: AbortSignal,
): Promise<string[]> {
  if (!tunnel.account.settings.dns) return [];
  const zones = await zonesOf(tunnel.account, signal);
  const [records, isOrphan] = await Promise.all([cnamesOf(tunnel, zones, signal), deletedTunnelTest(tunnel, signal)]);
  const hosts = [...new Set(rules.map(({ hostname }) => canonicalHost(hostname)).filter(Boolean))];
  const takesAnyHost = rules.some(({ hostname, service }) => hostname === "" && readService(service).type !== "status");
  const ofRecords = records.flatMap((record) => {
    const { name, proxied } = record;
    if (isOrphan(record)) {
      const fix = "tunnel_route_add points it at this tunnel, and tunnel_route_remove deletes it.";
      return [`Stale CNAME: ${name} points at the tunnel ${tunnelIdOf(record)}, which has been deleted. ${fix}`];
    }
    if (!pointsAt(record, tunnel)) return [];
    if (takesAnyHost || hosts.some((host) => coversHost(host, name) || coversHost(name, host))) {
      return proxied ? [] : [notProxied(name)];
    }
    return [`Stale CNAME: ${name} points at this tunnel, but has no route. tunnel_route_remove deletes it.`];
  });
  const ofHosts = hosts.flatMap((host) => {
    const zone = zoneFor(zones, host);
    if (!zone) return [`${noZone(host)} Its CNAME is unchecked.`];
    const exact = records.find(({ name }) => name === host);
    const related = exact ? [exact] : records.filter(({ name }) => coversHost(name, host) || coversHost(host, name));
    const missing = `${host} has a route, but no CNAME to this tunnel. Repeating tunnel_route_add creates it.`;
    return [
      ...(related.some((record) => pointsAt(record, tunnel)) ? [] : [missing]),
      ...certificateWarnings(host, zone.name),
    ];
  });
  return [...ofRecords, ...ofHosts];
}

/** The records that answer for a name: its own, or else those of the nearest wildcard. */
async function answeringRecords(
  { account }: RemoteTunnel,
  zone: Zone,
  host: string,
  signal?: AbortSignal,
): Promise<DnsRecord[]> {
  const labels = host.split(".");
  const depth = labels.length - zone.name.split(".").length;
  const wildcards = labels.slice(0, Math.min(depth, 5)).map((_, index) => ["*", ...labels.slice(index + 1)].join("."));
  for (const name of [host, ...wildcards]) {
    const records = await recordsIn(account.api, zone.id, { name }, signal);
    if (records.length > 0) return records;
  }
  return [];
}

async function dnsVerdict(tunnel: RemoteTunnel, url: URL, signal?: AbortSignal): Promise<Omit<Hop, "hop" | "system">> {
  const host = canonicalHost(url.hostname);
  const zone = zoneFor(await zonesOf(tunnel.account, signal), host);
  if (!zone) return { status: "unknown", detail: noZone(host) };
  const records = await answeringRecords(tunnel, zone, host, signal);
  const own = records.find((record) => pointsAt(record, tunnel));
  const other = records.find(({ type }) => ["CNAME", "A", "AAAA"].includes(type));
  const fix = `Point ${host} at the tunnel with a proxied CNAME; tunnel_route_add makes one where there is none.`;
  if (!own) {
    const detail = other
      ? `${host} points at ${other.content}, and not at the tunnel.`
      : `${host} has no CNAME to the tunnel.`;
    return { status: "broken", detail, fix };
  }
  if (!own.proxied)
    return {
      status: "broken",
      detail: `The CNAME of ${host} is not proxied.`,
      fix: "Turn its proxy on at Cloudflare.",
    };
  const [uncovered] = url.protocol === "http:" ? [] : certificateWarnings(host, zone.name);
  if (uncovered) return { status: "unknown", detail: `The zone's certificates were not checked. ${uncovered}` };
  return { status: "ok", detail: `${own.name} is a proxied CNAME to the tunnel.` };
}

/** The DNS hop of a trace. Where netwright does not manage DNS, the trace starts at the tunnel, and says so. */
export async function traceName(
  managed: Promise<RemoteTunnel> | undefined,
  url: URL,
  signal?: AbortSignal,
): Promise<Pick<Leg, "hops" | "note">> {
  if (!managed) {
    return {
      hops: [],
      note: `The trace starts at the tunnel: DNS is not managed here, so check that ${url.hostname} points at it.`,
    };
  }
  const verdict = await managed
    .then((tunnel) => withDnsAccess(tunnel.account, dnsVerdict(tunnel, url, signal)))
    .catch((error: unknown) => {
      if (error instanceof Failure)
        return { status: "unknown", detail: `${error.message} ${error.hint ?? ""}`.trim() } as const;
      throw error;
    });
  return { hops: [{ hop: "dns", ...verdict }] };
}

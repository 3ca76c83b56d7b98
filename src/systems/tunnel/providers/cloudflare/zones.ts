import { z } from "zod";
import { Failure } from "../../../../errors.js";
import { canonicalHost } from "../../ingress/rule.js";
import type { Account } from "./account.js";

const zone = z.object({ id: z.string(), name: z.string() });

export type Zone = z.output<typeof zone>;

/** Those in the settings, or else those that the token may list. A CNAME reaches only a tunnel of its own account. */
export async function zonesOf({ api, settings }: Account, signal?: AbortSignal): Promise<Zone[]> {
  if (settings.zones) return Object.entries(settings.zones).map(([name, id]) => ({ id, name }));
  // 50 is the most that this list gives on a page.
  return api.list(zone, { path: "/zones", query: { "account.id": api.accountId }, signal }, 50);
}

export function zoneFor(zones: readonly Zone[], hostname: string): Zone | undefined {
  const holding = zones.filter(({ name }) => `.${hostname}`.endsWith(`.${canonicalHost(name)}`));
  return holding.toSorted((a, b) => b.name.length - a.name.length)[0];
}

export function dnsAccessHint({ name }: Account): string {
  return `Give the token Zone: Read and DNS: Edit for the zone. Or, under tunnels.${name} in netwright.yaml, name the zone as "zones: {example.com: ZONE_ID}", which needs only DNS: Edit, or set "dns: false" to leave DNS alone.`;
}

/** Runs work on zones and records. If the token may not, `instead` gets the reason; by default it is thrown. */
export async function withDnsAccess<T>(account: Account, work: Promise<T>, instead?: (why: string) => T): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (!(error instanceof Failure) || error.details.status !== 403) throw error;
    const message = error.message.replace(/(?<!\.)$/, ".");
    if (instead) return instead(`${message} ${dnsAccessHint(account)}`);
    throw new Failure(error.code, message, dnsAccessHint(account), error.details);
  }
}

import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import { defineKind } from "../../../../changes/kind.js";
import { risk } from "../../../../changes/risk.js";
import { digestOf } from "../../../../formats/digest.js";
import { recordStore } from "../../../../instance/record-store.js";
import { scopeName } from "../../ingress/routes.js";
import { canonicalHost } from "../../ingress/rule.js";
import { readConfig } from "../cloudflared/config-file.js";
import { type RemoteTunnel, remoteTunnel } from "./account.js";
import { readConfiguration } from "./configuration.js";
import {
  type DnsRecord,
  dnsRecord,
  pointsAt,
  pointsElsewhere,
  publishing,
  readRecord,
  type RecordRef,
  viewOfRecord,
  writeRecord,
} from "./dns-kind.js";

const useRef = z.object({ tunnel: z.string(), hostname: z.string(), path: z.string(), zoneId: z.string() });

export type UseRef = z.output<typeof useRef>;

/** For each CNAME that netwright made, the paths of the routes that were added with it or onto it. */
const uses = recordStore("tunnel-cnames", z.object({ paths: z.array(z.string()) }));

interface Cname {
  tunnel: RemoteTunnel;
  ref: RecordRef;
  /** Its name in `uses`. */
  key: string;
  /** What is at the host name now, wherever it points. */
  record: DnsRecord | null;
  paths: string[];
}

async function cnameOf(use: UseRef, context: Context): Promise<Cname> {
  const { hostname, zoneId } = use;
  const tunnel = await remoteTunnel(context.instance, use.tunnel);
  const ref = { account: tunnel.account.name, zoneId, hostname };
  const key = digestOf(`${tunnel.id} ${hostname}`, 32);
  const record = await readRecord(ref, context);
  const known = record && pointsAt(record, tunnel) ? await uses.read(context.instance, key) : undefined;
  return { tunnel, ref, key, record, paths: known?.paths ?? [] };
}

/** The paths of a host's routes that have a use of its CNAME. */
export async function pathsUsing(use: UseRef, context: Context): Promise<string[]> {
  return (await cnameOf(use, context)).paths;
}

async function isShared({ instance }: Context, tunnel: RemoteTunnel, { hostname, path }: UseRef): Promise<boolean> {
  const { local } = tunnel.account;
  const { ingress } = await (local ? readConfig(instance, local) : readConfiguration(tunnel));
  return ingress.rules.some((rule) => canonicalHost(rule.hostname) === hostname && rule.path !== path);
}

/** One route's use of its host's CNAME. The CNAME is made for the first route, and deleted when the last is removed. */
export const dnsUseKind = defineKind({
  type: "api",
  name: "tunnel.cloudflare-dns-use",
  ref: useRef,
  state: dnsRecord,
  label: (ref) => `CNAME for route ${scopeName(ref)}`,
  view: viewOfRecord,
  overlap: { places: ({ ref }) => [["dns", ref.zoneId, ref.hostname, ref.tunnel, ref.path]] },
  // Its route's removal is what needs confirming.
  harmless: true,
  async read(use, context): Promise<DnsRecord | null> {
    const { record, paths } = await cnameOf(use, context);
    return paths.includes(use.path) ? record : null;
  },
  async write({ ref: use, after }, context) {
    const { instance } = context;
    const { tunnel, ref, key, record, paths } = await cnameOf(use, context);
    if (record && !pointsAt(record, tunnel)) throw pointsElsewhere(record);
    const others = paths.filter((path) => path !== use.path);
    if (after) {
      await uses.write(instance, key, { paths: [...others, use.path] });
      if (!record) await writeRecord({ ref, before: null, after }, context);
    } else if (await isShared(context, tunnel, use)) {
      await uses.write(instance, key, { paths: others });
      return { warnings: [`The DNS record of ${use.hostname} stays, because other routes use it.`] };
    } else {
      if (record) await writeRecord({ ref, before: record, after: null }, context);
      await uses.remove(instance, key);
    }
    return undefined;
  },
  assess: ({ ref: { hostname }, after }) => ({
    risks: [
      after
        ? { ...risk("opens_public", publishing(hostname, after)), host: hostname }
        : risk("deletes", `It deletes the DNS record of ${hostname}, unless another route uses it.`),
    ],
  }),
});

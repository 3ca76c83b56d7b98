// This machine's firewall, with `host.firewall`. It is only read, and the code that does so loads on first use.
//
// 1. read.ts asks nft and iptables-save, and nftables.ts and iptables.ts turn their listings into one model (rules.ts).
// 2. connection.ts tries a new connection on paper, for all callers at once; walk.ts runs each chain on its way.
// 3. verdict.ts says what that comes to, and rows.ts puts it on the map, with the ports that forwards.ts finds.

import { messageOf } from "../../../errors.js";
import { isLoopback } from "../../../formats/address.js";
import type { Instance } from "../../../instance/instance.js";
import type { Route } from "../../../routes/route.js";
import { attempt, checkOf } from "../../check.js";
import type { ExposureList } from "../../exposure-source.js";
import type { Check } from "../../system.js";
import { type Leg, unknownHop } from "../../trace-source.js";
import { type FirewallSettings, hostSettings } from "../settings.js";

const NOT_READ =
  "A host row's audience comes from its address alone. Firewalls and routers are not read: they may block a port, or forward it from the internet. With host.firewall, this machine's own is read.";
const ONLY_THIS_MACHINE =
  "Only this machine's firewall is read. A router or a cloud firewall may block a port, or forward it from the internet.";
const NO_NFT = "nft was not found, so only the rules of iptables are read.";

const read = async (instance: Instance, settings: FirewallSettings) =>
  (await import("./read.js")).readFirewall(instance, settings);

/** The rows with the firewall's verdict, and the ports that it forwards. A firewall that cannot be read is unknown. */
export async function behindFirewall(instance: Instance, rows: Route[]): Promise<Required<ExposureList>> {
  const settings = hostSettings(instance).firewall;
  if (!settings) return { exposures: rows, findings: [], unknown: [], notes: [NOT_READ] };
  const { firewallRows, isJudged } = await import("./rows.js");
  try {
    const { firewall, hasNft } = await read(instance, settings);
    return { ...firewallRows(firewall, rows), unknown: [], notes: [ONLY_THIS_MACHINE, ...(hasNft ? [] : [NO_NFT])] };
  } catch (error) {
    const exposures = rows.map((row): Route => (isJudged(row) ? { ...row, firewall: "unknown" } : row));
    return { exposures, findings: [], unknown: [messageOf(error)], notes: [ONLY_THIS_MACHINE] };
  }
}

/** A trace's way into this machine. `atSocket` is its way from the socket on, if one listens there. */
export async function throughFirewall(
  instance: Instance,
  url: URL,
  listener: NonNullable<Route["listener"]>,
  atSocket?: Leg,
): Promise<Leg | undefined> {
  const settings = hostSettings(instance).firewall;
  const hosts = listener.hosts.filter((address) => !isLoopback(address));
  const noted = (leg: Leg | undefined, note: string): Leg | undefined =>
    leg && { ...leg, note: [atSocket?.note, note].filter(Boolean).join(" ") };
  if (!settings || hosts.length === 0) return noted(atSocket, "Firewalls and routers are not read.");
  try {
    const [{ firewall }, { firewallLeg }] = await Promise.all([read(instance, settings), import("./trace.js")]);
    return noted(firewallLeg(firewall, url, { ...listener, hosts }, atSocket), ONLY_THIS_MACHINE);
  } catch (error) {
    if (!atSocket) throw error;
    return { ...atSocket, hops: [unknownHop("firewall", messageOf(error)), ...atSocket.hops] };
  }
}

export async function firewallChecks(instance: Instance): Promise<Check[]> {
  const settings = hostSettings(instance).firewall;
  if (!settings) return [];
  const name = "host firewall";
  return attempt(name, "Check host.firewall in netwright.yaml.", async () => {
    const { ruleCount, hasNft } = await read(instance, settings);
    return [checkOf(name, `Rules: ${ruleCount}.${hasNft ? "" : ` ${NO_NFT}`}`)];
  });
}

import { z } from "zod";
import { isRecord } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import { findTailnet, findVault, findZiti } from "./apis.js";
import { findFrp } from "./frp.js";
import { findListeners } from "./listeners.js";
import { type Discovery, Machine, realPathOf } from "./machine.js";
import { processStarts } from "./running.js";
import { findCloudflared, findI2pd, findTailscaled } from "./tunnels.js";
import { unitStarts } from "./units.js";

const PROGRAMS =
  "frpc frps cloudflared i2pd tailscaled headscale ziti ziti-controller ziti-router ziti-edge-tunnel vault bao caddy".split(
    " ",
  );
const FINDERS = [findFrp, findCloudflared, findI2pd, findTailscaled, findTailnet, findZiti, findVault, findListeners];

const discoverySettings = z.strictObject({
  /** Programs and paths that the owner knows of, and does not want managed. */
  ignore: z.array(z.string()).default([]),
});

export function ignoredBy(instance: Instance): string[] {
  return instance.section("discovery", discoverySettings).ignore;
}

/** What tells two entries of one section apart: the file, the socket or the tunnel. */
async function identityOf(instance: Instance, settings: unknown): Promise<string | undefined> {
  if (!isRecord(settings)) return undefined;
  const { provider, config, tunnelId, socket = "/var/run/tailscale/tailscaled.sock" } = settings;
  if (provider === "cloudflare") return String(tunnelId);
  const path = provider === "tailscale-serve" ? socket : config;
  return typeof path === "string" ? realPathOf(instance.path(path)) : undefined;
}

function tunnelsOf(instance: Instance): Record<string, unknown> {
  const tunnels = instance.setting("tunnels");
  return isRecord(tunnels) ? tunnels : {};
}

/** The settings of the files, sockets and tunnels that the instance manages. */
function adoptedEntries(instance: Instance): unknown[] {
  const frp = instance.setting("frp");
  const config = instance.setting("frp", "role") === "server" ? "frps.toml" : "frpc.toml";
  return [
    ...Object.values(tunnelsOf(instance)),
    ...(instance.has("frp") ? [{ config, ...(isRecord(frp) && frp) }] : []),
  ];
}

/** Leaves out what is managed already, and gives each of the rest a free place in the settings. */
async function placed(instance: Instance, all: readonly Discovery[]): Promise<Discovery[]> {
  const known = new Set(await Promise.all(adoptedEntries(instance).map((entry) => identityOf(instance, entry))));
  const names = new Set(Object.keys(tunnelsOf(instance)));
  let hasFrp = instance.has("frp");
  const found: Discovery[] = [];
  for (const each of all) {
    const { path: [section = "", name] = [], settings = {} } = each.section ?? {};
    const identity = await identityOf(instance, settings);
    if (identity === undefined ? instance.has(section) && section !== "" : known.has(identity)) continue;
    known.add(identity);
    if (name !== undefined) {
      let free = name;
      for (let count = 2; names.has(free); count++) free = `${name}-${count}`;
      names.add(free);
      found.push({ ...each, section: { path: [section, free], settings } });
    } else if (section === "frp" && each.obstacle === undefined) {
      const obstacle = "An instance manages one frpc or frps. Give this one an instance of its own, with --instance.";
      found.push(hasFrp ? { ...each, obstacle } : each);
      hasFrp = true;
    } else found.push(each);
  }
  return found;
}

/** What this machine has and the instance does not manage. It reads files and the process list, and connects to nothing. */
export async function discover(instance: Instance, ignore = ignoredBy(instance)): Promise<Discovery[]> {
  const machine = new Machine(instance);
  const starts = (await Promise.all([processStarts(machine, PROGRAMS), unitStarts(machine, PROGRAMS)])).flat();
  const all = (await Promise.all(FINDERS.map((find) => find(machine, starts)))).flat();
  const isIgnored = ({ program, where }: Discovery): boolean =>
    ignore.some((entry) => entry === program || entry === where || instance.path(entry) === where);
  return placed(
    instance,
    all.filter((found) => !isIgnored(found)),
  );
}

export interface NotAdopted {
  program: string;
  where: string;
  fix: string;
}

/** What may let others in, and is on no map because the settings do not name it. */
export async function notAdopted(instance: Instance): Promise<NotAdopted[]> {
  // A mistake in this section must not take the map away; doctor reports it.
  const ignore = discoverySettings.safeParse(instance.setting("discovery")).data?.ignore ?? [];
  return (await discover(instance, ignore))
    .filter(({ exposes }) => exposes)
    .map(({ program, where, obstacle }) => ({
      program,
      where,
      fix: obstacle ?? 'The owner adopts it with "netwright init --discover".',
    }));
}

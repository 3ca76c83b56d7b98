import type { Context } from "../../changes/context.js";
import { toFailure } from "../../errors.js";
import { expiryFinding, type ExposureList, type Finding } from "../exposure-source.js";
import { type OpenTunnel, notInEffect, observeTunnel } from "./observe.js";
import { exposureOf, withParts } from "./route-exposure.js";
import { configuredNames } from "./settings.js";
import { allTunnels, withProtection } from "./tunnels.js";

export { trace } from "./trace.js";

/** A tunnel that netwright created has the credential of the entry that it was made with, and so is not asked. */
async function endingCredentials(context: Context): Promise<Finding[]> {
  const [{ tunnels }, names] = [await allTunnels(context.instance), configuredNames(context.instance)];
  const lists = tunnels
    .filter(({ name }) => names.includes(name))
    .map(async (tunnel) => {
      const end = await tunnel.provider.credentialEnd?.(tunnel, context).catch(() => undefined);
      const what = `netwright's own API token for the tunnel ${tunnel.name}`;
      return expiryFinding("tunnel", { id: tunnel.name, what, end, fix: "Make a new token, and put it in its place." });
    });
  return (await Promise.all(lists)).flat();
}

/** The routes that are stored, and those that the running program serves besides. */
async function exposuresOfTunnel(tunnel: OpenTunnel, context: Context): Promise<ExposureList> {
  const seen = await observeTunnel(tunnel, await tunnel.provider.routes(tunnel, context), context);
  const routes = await withProtection(tunnel, [...(seen.difference?.extra ?? []), ...seen.routes], context);
  return {
    exposures: withParts(routes).map((route) => exposureOf(tunnel, route)),
    findings: notInEffect(tunnel.name, seen),
  };
}

const unread = (name: string, error: unknown): ExposureList => ({
  exposures: [],
  unknown: [`${name}: ${toFailure(error).message}`],
});

export async function listExposures(context: Context): Promise<ExposureList> {
  const { tunnels, broken } = await allTunnels(context.instance);
  const reads = tunnels.map((tunnel) =>
    exposuresOfTunnel(tunnel, context).catch((error) => unread(tunnel.name, error)),
  );
  const [read, ending] = await Promise.all([Promise.all(reads), endingCredentials(context)]);
  const lists = [...read, ...broken.map(({ name, error }) => unread(name, error))];
  return {
    exposures: lists.flatMap(({ exposures }) => exposures),
    findings: [...lists.flatMap(({ findings = [] }) => findings), ...ending],
    unknown: lists.flatMap(({ unknown = [] }) => unknown),
  };
}

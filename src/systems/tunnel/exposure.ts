import type { Context } from "../../changes/context.js";
import { expiryFinding, type ExposureList, type Finding } from "../exposure-source.js";
import { exposureOf, withParts } from "./route-exposure.js";
import { configuredNames } from "./settings.js";
import { allTunnels, routesOfAllTunnels } from "./tunnels.js";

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

export async function listExposures(context: Context): Promise<ExposureList> {
  const [tunnels, ending] = await Promise.all([routesOfAllTunnels(context), endingCredentials(context)]);
  return {
    exposures: tunnels.flatMap(({ name, provider: providerName = "", routes }) =>
      withParts(routes).map((route) => exposureOf({ name, providerName }, route)),
    ),
    findings: [...tunnels.flatMap(({ findings = [] }) => findings), ...ending],
    unknown: tunnels.flatMap(({ name, error }) => (error ? [`${name}: ${error.message}`] : [])),
  };
}

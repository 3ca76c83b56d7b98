import type { Context } from "../../changes/context.js";
import type { ExposureList } from "../exposure-source.js";
import { exposureOf, withParts } from "./route-exposure.js";
import { routesOfAllTunnels } from "./tunnels.js";

export { trace } from "./trace.js";

export async function listExposures(context: Context): Promise<ExposureList> {
  const tunnels = await routesOfAllTunnels(context);
  return {
    exposures: tunnels.flatMap(({ name, provider: providerName = "", routes }) =>
      withParts(routes).map((route) => exposureOf({ name, providerName }, route)),
    ),
    findings: tunnels.flatMap(({ findings = [] }) => findings),
    unknown: tunnels.flatMap(({ name, error }) => (error ? [`${name}: ${error.message}`] : [])),
  };
}

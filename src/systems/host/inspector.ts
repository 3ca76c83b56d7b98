import type { Context } from "../../changes/context.js";
import { messageOf } from "../../errors.js";
import type { TargetInspector } from "../exposure-source.js";
import { localhostHop, localhostWarning } from "./connectors.js";
import { ContainerNetworks } from "./containers/networks.js";
import { runningContainers } from "./docker.js";
import { identifyTargets } from "./targets.js";

/** Asks Docker once. If that fails, programs are still found from the kernel's socket tables. */
export async function inspectTargets(context: Context): Promise<TargetInspector> {
  let unread: TargetInspector["unread"];
  const containers = await runningContainers(context).catch((error: unknown) => {
    unread = { source: "Docker", reason: messageOf(error) };
    return [];
  });
  const networks = new ContainerNetworks(containers);
  return {
    identify: (rows) => identifyTargets(context, rows, containers, context.instance.has("host")),
    warningFor: (route) => localhostWarning(networks, route),
    connectorHop: (arrival) => localhostHop(networks, arrival),
    leftBehind: async (targets) =>
      context.instance.has("host") ? (await import("./mentions.js")).stillLeadingTo(context, targets) : [],
    unread,
  };
}

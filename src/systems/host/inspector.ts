import type { Context } from "../../changes/context.js";
import { messageOf } from "../../errors.js";
import type { TargetInspector } from "../exposure-source.js";
import { localhostWarning } from "./connectors.js";
import { runningContainers } from "./docker.js";
import { identifyTargets } from "./targets.js";

/** Asks Docker once. If that fails, programs are still found from the kernel's socket tables. */
export async function inspectTargets(context: Context): Promise<TargetInspector> {
  let unread: TargetInspector["unread"];
  const containers = await runningContainers(context).catch((error: unknown) => {
    unread = { source: "Docker", reason: messageOf(error) };
    return [];
  });
  return {
    identify: (rows) => identifyTargets(context, rows, containers),
    warningFor: (route) => localhostWarning(containers, route),
    hasContainers: containers.length > 0,
    unread,
  };
}

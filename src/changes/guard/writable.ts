import { toFailure } from "../../errors.js";
import type { Context } from "../context.js";
import { missingGuard } from "./guard.js";
import { noteGuard } from "./memory.js";

/**
 * Refuses a caller's write, undo or approval while the settings are invalid or the guard is missing. The end of a lease
 * and recovery after a crash do not ask.
 */
export async function checkWritable(
  { instance, registry }: Context,
  { tool, dryRun }: { tool?: string; dryRun?: boolean } = {},
): Promise<void> {
  await registry.checkSettings(instance).catch((error: unknown) => {
    // Stopping the gateway only closes ports, and is the way out of a mistake in its own section.
    if (tool !== "proxy_stop" || toFailure(error).details.section !== "gateway") throw error;
  });
  await noteGuard(instance, { writing: !dryRun });
  const missing = missingGuard(instance);
  if (missing) throw missing;
}

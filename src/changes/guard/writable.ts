import type { Context } from "../context.js";
import { missingGuard } from "./guard.js";
import { noteGuard } from "./memory.js";

/**
 * Refuses a caller's write, undo or approval while the settings are invalid or the guard is missing. The end of a lease
 * and recovery after a crash do not ask.
 */
export async function checkWritable({ instance, registry }: Context, { dryRun = false } = {}): Promise<void> {
  await registry.checkSettings(instance);
  await noteGuard(instance, { writing: !dryRun });
  const missing = missingGuard(instance);
  if (missing) throw missing;
}

import { toFailure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import type { Context } from "../context.js";
import { missingGuard } from "./guard.js";
import { noteGuard } from "./memory.js";

/** Throws if the guard has vanished, or if the last one cannot be read or an edit of it cannot be journalled. */
export async function checkGuardInForce(instance: Instance, options: { writing: boolean }): Promise<void> {
  await noteGuard(instance, options);
  const missing = missingGuard(instance);
  if (missing) throw missing;
}

/**
 * Refuses a caller's write, undo or approval while the settings are invalid or the guard is missing. The end of a lease
 * and recovery after a crash do not ask.
 */
export async function checkWritable(
  { instance, registry }: Context,
  { worksWithBroken, dryRun }: { worksWithBroken?: string; dryRun?: boolean } = {},
): Promise<void> {
  await registry.checkSettings(instance).catch((error: unknown) => {
    if (worksWithBroken === undefined || toFailure(error).details.section !== worksWithBroken) throw error;
  });
  await checkGuardInForce(instance, { writing: !dryRun });
}

import { inspect } from "../changes/leases/inspect.js";
import { type LeasedObject, openParts, scanLeases } from "../changes/leases/store.js";
import { rememberSettings, settingsToTry } from "../changes/recovery/good-settings.js";
import type { WriteContext } from "../changes/write-context.js";

/** Edited settings become the last good ones of each system whose leased objects can be found with them. */
export async function rememberWorkingSettings(context: WriteContext): Promise<void> {
  const { instance } = context;
  const samples = new Map<string, [string, LeasedObject]>();
  for (const lease of scanLeases(instance).all) {
    for (const part of openParts(lease.parts)) samples.set(context.registry.lockOf(part.kind), [lease.changeId, part]);
  }
  await Promise.all(
    [...samples].map(async ([lock, [leaseId, part]]) => {
      if ((await settingsToTry(instance, lock))[0] !== instance) return;
      const found = await inspect(context, leaseId, part).catch(() => undefined);
      if (found?.standing === "leased") await rememberSettings(instance, [lock]);
    }),
  );
}

import { inspect } from "../changes/leases/end-objects.js";
import { type LeasedObject, openParts, scanLeases } from "../changes/leases/store.js";
import { rememberSettings, settingsToTry } from "../changes/recovery/good-settings.js";
import { wholeLease } from "../changes/undo/revisions.js";
import type { WriteContext } from "../changes/write-context.js";

/** Edited settings become the last good ones of each system whose leased objects can be found with them. */
export async function rememberWorkingSettings(context: WriteContext): Promise<void> {
  const { instance } = context;
  const samples = new Map<string, LeasedObject>();
  for (const lease of scanLeases(instance).all) {
    for (const part of openParts((await wholeLease(instance, lease)).parts ?? []))
      samples.set(context.registry.lockOf(part.kind), part);
  }
  await Promise.all(
    [...samples].map(async ([lock, part]) => {
      if ((await settingsToTry(instance, lock))[0] !== instance) return;
      const found = await inspect(context, part).catch(() => undefined);
      if (found?.standing === "leased") await rememberSettings(instance, [lock]);
    }),
  );
}

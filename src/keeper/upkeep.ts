import type { WriteContext } from "../changes/write-context.js";
import { ensureKeeper, keeperLock } from "../host/keeper-control.js";
import { writeDeferredRecords } from "../instance/deferred.js";
import { originalOf } from "../instance/identity.js";
import { isHeld } from "../instance/lock.js";
import { recordNames } from "../instance/record-store.js";
import type { System } from "../systems/system.js";
import { DUTIES, leaseDuty, recoveryDuty } from "./duties.js";

const RESTART_PAUSE_MS = 30_000;

let failedAt = -Infinity;

/** What every netwright process does: it settles and ends what is due, and starts a keeper if one is needed. */
export async function upkeep(context: WriteContext, systems: readonly System[]): Promise<void> {
  const { instance } = context;
  if ((await originalOf(instance)) !== undefined) return;
  if ((await recordNames(instance, "saves")).length > 0) {
    await (await import("../host/managed-file.js")).repairInterruptedSaves(instance);
  }
  // While the disk refuses them, they are tried again at each upkeep.
  await writeDeferredRecords().catch(() => undefined);
  // A change that cannot be settled keeps no lease open.
  const problems: unknown[] = [];
  for (const duty of [recoveryDuty, leaseDuty]) {
    if (((await duty.dueAt(instance, context.registry)) ?? Infinity) <= Date.now())
      await duty.run(context, systems).catch((error: unknown) => problems.push(error));
  }
  if (problems.length > 0) throw problems[0];
  if (performance.now() - failedAt < RESTART_PAUSE_MS || (await isHeld(keeperLock(instance)))) return;
  const due = await Promise.all(DUTIES.map((duty) => duty.dueAt(instance, context.registry).catch(() => undefined)));
  if (due.every((time) => time === undefined)) return;
  await ensureKeeper(instance).catch((error: unknown) => {
    failedAt = performance.now();
    throw error;
  });
}

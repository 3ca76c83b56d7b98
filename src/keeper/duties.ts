import type { Registry } from "../changes/context.js";
import { leaseSchedule } from "../changes/leases/schedule.js";
import { scanLeases } from "../changes/leases/store.js";
import { isAnyHeld, locksOf } from "../changes/locks.js";
import { settingsToTry } from "../changes/recovery/good-settings.js";
import { inFlight, nextLook } from "../changes/recovery/in-flight.js";
import { nextTry } from "../changes/recovery/retries.js";
import type { ContextForChange, WriteContext } from "../changes/write-context.js";
import { messageOf, toFailure } from "../errors.js";
import { hasDeferredRecords, writeDeferredRecords } from "../instance/deferred.js";
import type { Instance } from "../instance/instance.js";
import { deliveryDueAt } from "../notify/backlog.js";
import { repliesDueAt } from "../notify/buttons.js";
import { watchDueAt } from "../notify/watch-state.js";
import { endKilledRuns, runsDueAt } from "../systems/proxy/runs.js";
import type { System } from "../systems/system.js";
import { renewalsDueAt } from "../systems/ziti/enrollment/renewal-schedule.js";

/** One job of the keeper. Duties run side by side, so a slow one holds up no other. */
export interface Duty {
  name: string;
  /** When it next has work; undefined when it has none. Keep it cheap, and load the work itself in `run`. */
  dueAt(instance: Instance, registry: Registry): Promise<number | undefined>;
  run(context: WriteContext, systems: readonly System[], forChange?: ContextForChange): Promise<void>;
  /** It keeps track of its own work, and may be run again before an earlier run is done. */
  overlaps?: boolean;
}

/** How often the keeper checks whether the writer of an unfinished change is still alive. */
const WRITER_CHECK_MS = 1000;

export const recoveryDuty: Duty = {
  name: "recovery",
  overlaps: true,
  async dueAt(instance, registry) {
    const times: number[] = [];
    for (const changeId of await inFlight.names(instance)) {
      const change = await inFlight.find(instance, changeId);
      const written = change && (await isAnyHeld(instance, locksOf(registry, change)));
      const at = Math.max(change ? nextLook(change) : 0, await nextTry(instance, changeId));
      times.push(written ? Date.now() + WRITER_CHECK_MS : at);
    }
    return times.length > 0 ? Math.min(...times) : undefined;
  },
  run: async (context, _systems, forChange) =>
    (await import("../changes/recovery/recovery.js")).recover(context, forChange),
};

export const leaseDuty: Duty = {
  name: "leases",
  overlaps: true,
  dueAt: async (instance) => (await leaseSchedule(instance))[0]?.at,
  run: async (context, _systems, forChange) =>
    (await import("../changes/leases/expiry.js")).expireLeases(context, forChange),
};

const checkedSettings = new WeakSet<Instance>();

const settingsDuty: Duty = {
  name: "settings",
  async dueAt(instance, registry) {
    if (checkedSettings.has(instance)) return undefined;
    const locks = new Set(scanLeases(instance).all.flatMap(({ parts = [] }) => locksOf(registry, { steps: parts })));
    for (const lock of locks) if ((await settingsToTry(instance, lock)).length > 1) return 0;
    checkedSettings.add(instance);
    return undefined;
  },
  async run(context) {
    checkedSettings.add(context.instance);
    await (await import("./remember-settings.js")).rememberWorkingSettings(context);
  },
};

const deferredRecordsDuty: Duty = {
  name: "records",
  dueAt: async () => (hasDeferredRecords() ? 0 : undefined),
  run: () =>
    writeDeferredRecords().catch((error: unknown) => {
      throw new Error(
        `Leases still end, but their records wait for the instance's disk. ${toFailure(error).hint ?? messageOf(error)}`,
      );
    }),
};

export const DUTIES: readonly Duty[] = [
  deferredRecordsDuty,
  recoveryDuty,
  leaseDuty,
  settingsDuty,
  { name: "runs", dueAt: runsDueAt, run: endKilledRuns },
  {
    name: "renewals",
    dueAt: renewalsDueAt,
    run: async (context) => (await import("../systems/ziti/enrollment/keep-renewed.js")).renewDueIdentities(context),
  },
  {
    name: "watch",
    dueAt: watchDueAt,
    run: async (context, systems) => (await import("./watch.js")).watch({ ...context, systems }),
  },
  {
    name: "notifications",
    dueAt: deliveryDueAt,
    run: async ({ instance }) => (await import("./deliver.js")).deliver(instance),
  },
  {
    name: "replies",
    dueAt: repliesDueAt,
    run: async (context, _systems, forChange) => (await import("./replies.js")).takeReplies(context, forChange),
  },
];

import { describeOverdue, openLeases, overdueChanges } from "../changes/leases/listing.js";
import { askKeeper, serviceLock } from "../host/keeper-control.js";
import { copyRefusal, originalOf } from "../instance/identity.js";
import type { Instance } from "../instance/instance.js";
import { isHeld } from "../instance/lock.js";
import { otherRelease } from "../instance/package.js";
import { checkOf, faultOf } from "../systems/check.js";
import type { Check } from "../systems/system.js";

async function keeperChecks(instance: Instance, leases: number): Promise<Check[]> {
  const name = "keeper";
  const keeper = await askKeeper(instance);
  const other = keeper && otherRelease(keeper.release);
  if (other) {
    const fix = `End process ${keeper.pid}, then run "netwright status", which starts a new keeper if there is work for one.`;
    return [checkOf(name, `The running keeper is ${other}.`, fix)];
  }
  if (leases === 0) return [];
  if (!keeper) {
    const fix = `See ${instance.path("logs", "keeper.log")} for why it did not start.`;
    return [faultOf(name, "No keeper runs, so leases end only while another netwright process does.", fix)];
  }
  if (keeper.threat && !(await isHeld(serviceLock(instance)))) {
    return [checkOf(name, `It may not outlive its login: ${keeper.threat}.`, 'Run "netwright service install".')];
  }
  return [checkOf(name, `It runs as process ${keeper.pid}. Open leases: ${leases}.`)];
}

/** Leases past their end, changes whose outcome cannot be settled, and whether anything will see to them. */
export async function leaseChecks(instance: Instance): Promise<Check[]> {
  const original = await originalOf(instance);
  if (original !== undefined) {
    const { message, hint } = copyRefusal(instance, original);
    return [{ name: "instance", status: "warn", detail: message, fix: hint }];
  }
  const leases = await openLeases(instance);
  const overdue = leases.filter((lease) => lease.overdue).map(describeOverdue);
  const unsettled = (await overdueChanges(instance)).filter(
    ({ changeId }) => !leases.some((lease) => lease.overdue && lease.changeId === changeId),
  );
  const retry = "Remove that cause, or run netwright where it has the system's credential; it tries again by itself.";
  return [
    ...overdue.map(({ message, fix }) => faultOf("overdue", `lease_overdue: ${message}`, fix)),
    ...unsettled.map(({ message }) => faultOf("overdue", message, retry)),
    ...(await keeperChecks(instance, leases.length)),
  ];
}

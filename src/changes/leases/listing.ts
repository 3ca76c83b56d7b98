import { bootTime } from "../../instance/boot.js";
import type { Instance } from "../../instance/instance.js";
import { findRecord } from "../journal/journal.js";
import { clip } from "../plan/diff.js";
import { inFlight } from "../recovery/in-flight.js";
import { failedAttempts, unfinishedIds } from "../recovery/retries.js";
import { isOpen, type LeasedObject, leases, openParts, scanLeases, endOf } from "./store.js";

/** Ending a lease takes a moment. Until a try has failed, it counts as overdue only after this long. */
const GRACE_MS = 2000;

export interface OpenLease {
  changeId: string;
  summary: string;
  expiresAt: string;
  overdue?: true;
  /** Why it is overdue. */
  reason?: string;
  /** Its record is damaged. `expiresAt` is then the earliest time there is, so that it is listed first. */
  endUnknown?: true;
  parts: LeasedObject[];
}

async function standing(
  instance: Instance,
  changeId: string,
  end: number,
): Promise<Pick<OpenLease, "overdue" | "reason">> {
  const late = Date.now() - end;
  if (late < 0) return {};
  const reason = (await failedAttempts.find(instance, changeId))?.message;
  return reason !== undefined || late > GRACE_MS ? { overdue: true, reason } : {};
}

/** Changes with a ttl that may be in place, though they cannot be read to find out. */
async function unsettledLeases(instance: Instance): Promise<OpenLease[]> {
  const found: OpenLease[] = [];
  for (const change of await inFlight.all(instance)) {
    const { changeId, summary, steps: parts } = change;
    if (change.ttlMs === undefined || !(await failedAttempts.find(instance, changeId))) continue;
    const since = change.lookAgain?.since ?? Date.parse((await findRecord(instance, changeId))?.ts ?? "");
    const expiresAt = change.endsAt ?? new Date((since || 0) + change.ttlMs).toISOString();
    found.push({ changeId, summary, expiresAt, parts, ...(await standing(instance, changeId, Date.parse(expiresAt))) });
  }
  return found;
}

/** Every lease that still holds something open, soonest first. */
export async function openLeases(instance: Instance): Promise<OpenLease[]> {
  const { all, damaged } = scanLeases(instance);
  const rows = new Map((await unsettledLeases(instance)).map((row) => [row.changeId, row]));
  const bootedAt = bootTime();
  const unreadable = {
    expiresAt: new Date(0).toISOString(),
    overdue: true as const,
    endUnknown: true as const,
    parts: [],
  };
  for (const changeId of damaged) {
    const reason = `state/leases/${changeId}.json cannot be read, so its end is not known.`;
    rows.set(changeId, { changeId, summary: "A temporary change whose record is damaged", ...unreadable, reason });
  }
  for (const each of all.filter(isOpen)) {
    const { changeId, summary, expiresAt, parts } = each;
    const lateness = await standing(instance, changeId, endOf(each, bootedAt));
    rows.set(changeId, { changeId, summary, expiresAt, parts: openParts(parts), ...lateness });
  }
  return [...rows.values()].toSorted((a, b) => a.expiresAt.localeCompare(b.expiresAt));
}

/**
 * The changes that could not be ended or settled. A stored failure may be out of date: another process may have
 * succeeded meanwhile, or an earlier release may have failed to read a lease that is not due at all.
 */
export async function overdueChanges(instance: Instance): Promise<{ changeId: string; message: string }[]> {
  const open = await unfinishedIds(instance);
  const unsettled = await inFlight.names(instance);
  const overdue: { changeId: string; message: string }[] = [];
  for (const { changeId, message } of await failedAttempts.all(instance)) {
    const lease = unsettled.includes(changeId) ? undefined : await leases.find(instance, changeId);
    const isEarly = lease !== undefined && endOf(lease) > Date.now();
    if (open.has(changeId) && !isEarly) overdue.push({ changeId, message });
  }
  return overdue;
}

export function describeOverdue(lease: OpenLease): { message: string; fix: string } {
  const { changeId, summary, expiresAt, reason } = lease;
  if (lease.endUnknown) {
    return {
      message: `Change ${changeId} was temporary, and may still be in place. ${reason}`,
      fix: `Put that file back from a backup. Or see what the change did with "netwright audit show ${changeId}", remove that by hand, and delete the file.`,
    };
  }
  return {
    message: `Change ${changeId} (${clip(summary, 200)}) was to end at ${expiresAt}, and is not known to be closed. ${reason ?? "Its end has not been written yet."}`,
    fix: `Remove the cause, and netwright ends it by itself. Or remove it by hand, or make it permanent with "netwright lease keep ${changeId}".`,
  };
}

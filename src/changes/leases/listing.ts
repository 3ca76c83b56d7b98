import { bootTime } from "../../instance/boot.js";
import type { Instance } from "../../instance/instance.js";
import { findRecord } from "../journal/journal.js";
import { clip } from "../plan/diff.js";
import { inFlight } from "../recovery/in-flight.js";
import { failedAttempts } from "../recovery/retries.js";
import { isOpen, type LeasedObject, openParts, scanLeases, endOf } from "./store.js";

/** Ending a lease takes a moment. Until a try has failed, it counts as overdue only after this long. */
const GRACE_MS = 2000;

export interface OpenLease {
  changeId: string;
  summary: string;
  expiresAt: string;
  overdue?: true;
  /** Why it is overdue. */
  reason?: string;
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
  const unreadable = { expiresAt: new Date(0).toISOString(), overdue: true as const, parts: [] };
  for (const changeId of damaged) {
    const reason = `state/leases/${changeId}.json cannot be read, so its end is not known.`;
    rows.set(changeId, { changeId, summary: `Change ${changeId}`, ...unreadable, reason });
  }
  for (const each of all.filter(isOpen)) {
    const { changeId, summary, expiresAt, parts } = each;
    const lateness = await standing(instance, changeId, endOf(each, bootedAt));
    rows.set(changeId, { changeId, summary, expiresAt, parts: openParts(parts), ...lateness });
  }
  return [...rows.values()].toSorted((a, b) => a.expiresAt.localeCompare(b.expiresAt));
}

export function describeOverdue({ changeId, summary, expiresAt, reason }: OpenLease): { message: string; fix: string } {
  return {
    message: `Change ${changeId} (${clip(summary, 200)}) was to end at ${expiresAt}, and is not known to be closed. ${reason ?? "Its end has not been written yet."}`,
    fix: `Remove the cause, and netwright ends it by itself. Or remove it by hand, or make it permanent with "netwright lease keep ${changeId}".`,
  };
}

import { describeOverdue, openLeases } from "../changes/leases/listing.js";
import { objectKey } from "../changes/step.js";
import type { Instance } from "../instance/instance.js";
import type { SystemRoute } from "../routes/route.js";
import type { Finding } from "../systems/exposure-source.js";

/** What is still there past the end of its lease, each with the row that it is about, if the map has one. */
export async function leaseFindings(instance: Instance, exposures: readonly SystemRoute[]): Promise<Finding[]> {
  const overdue = (await openLeases(instance)).filter((lease) => lease.overdue);
  return overdue.map((lease): Finding => {
    const keys = new Set(lease.parts.map(({ kind, ref }) => objectKey(kind, ref)));
    const row = exposures.find(({ object }) => object && keys.has(objectKey(object.kind, object.ref)));
    const system = row?.system ?? lease.parts[0]?.kind.split(".")[0] ?? "core";
    const subject = lease.changeId;
    return { severity: "high", code: "lease_overdue", system, entry: row?.entry, subject, ...describeOverdue(lease) };
  });
}

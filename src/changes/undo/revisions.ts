import { z } from "zod";
import type { Instance } from "../../instance/instance.js";
import { recordStore } from "../../instance/record-store.js";
import { isOpen, type Lease, lease, type LeasedObject, leasesHolding, objectDigest } from "../leases/store.js";
import { type Undoing, undoneBy } from "../proposal.js";
import { type StoredStep, storedStep } from "../step.js";

const revision = z.object({
  changeId: z.string(),
  ts: z.string(),
  tools: z.array(z.string()),
  summary: z.string(),
  risky: z.boolean(),
  irreversible: z.string().optional(),
  /** The states as they were read before and after each write. Not masked. */
  steps: z.array(storedStep),
  /** With `irreversible`: the positions of the steps that stay. Without it, all of them do. */
  finalSteps: z.array(z.int()).optional(),
  undoneBy: z.string().optional(),
  /** The leases that it inherited. */
  inherits: z.array(z.string()).optional(),
  /** The leases that it ended, each with those objects alone. Undoing it brings them back. */
  endedLeases: z.array(lease).optional(),
});

export type Revision = z.output<typeof revision>;

export const revisions = recordStore("revisions", revision);

export function undoableSteps({ steps, irreversible, finalSteps }: Revision): StoredStep[] {
  if (!irreversible) return steps;
  const final = new Set(finalSteps ?? steps.keys());
  return steps.filter((_, index) => !final.has(index));
}

/** The leases that the undone changes had ended, except those of changes that are undone too. */
export async function leasesEndedBy(instance: Instance, change: Undoing): Promise<Lease[]> {
  const undone = undoneBy(change);
  const ended: Lease[] = [];
  for (const changeId of undone) ended.push(...((await revisions.read(instance, changeId))?.endedLeases ?? []));
  return ended.filter(({ changeId }) => !undone.includes(changeId));
}

/** For each object that netwright has written, the change that wrote it last. */
export const lastChanges = recordStore(
  "objects",
  z.object({ kind: z.string(), ref: z.unknown(), changeId: z.string() }),
);

export async function leasesOf(instance: Instance, object: { kind: string; ref: unknown }): Promise<Lease[]> {
  const digest = objectDigest(object);
  return leasesHolding(instance, digest, (await lastChanges.find(instance, digest))?.changeId);
}

/** The change that wrote an object last, and the soonest end of the leases on it. */
export async function lastChangeOf(
  instance: Instance,
  kind: string,
  ref: unknown,
): Promise<{ changeId: string; expiresAt?: string } | undefined> {
  const digest = objectDigest({ kind, ref });
  const last = await lastChanges.find(instance, digest);
  if (!last) return undefined;
  const ends = (await leasesHolding(instance, digest, last.changeId)).filter(isOpen).map(({ expiresAt }) => expiresAt);
  return { changeId: last.changeId, expiresAt: ends.toSorted()[0] };
}

export type WholeLease = Lease & { parts?: LeasedObject[]; summary: string };

/** Fills in what version 1 left to the revision. `parts` stays undefined when that has been deleted. */
export async function wholeLease(instance: Instance, held: Lease): Promise<WholeLease> {
  const made = held.parts ? undefined : await revisions.read(instance, held.changeId);
  const summary = held.summary ?? made?.summary ?? `Change ${held.changeId}`;
  return { ...held, parts: held.parts ?? made?.steps, risky: held.risky ?? made?.risky, summary };
}

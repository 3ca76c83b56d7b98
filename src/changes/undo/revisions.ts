import { z } from "zod";
import type { Instance } from "../../instance/instance.js";
import { recordStore } from "../../instance/record-store.js";
import { isOpen, lease, leasesHolding, objectDigest, leaseTerms } from "../leases/store.js";
import { timelineChange } from "../leases/timeline.js";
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
  /** The keys of the objects that are undone together or not at all. */
  together: z.array(z.array(z.string())).optional(),
  /** What it made of the timelines of its objects, and the terms that the leases on those had before it. */
  timelines: z.array(timelineChange).optional(),
  termsBefore: z.array(leaseTerms).optional(),
  /** The timelines of other objects that it altered, by renaming or overlapping them. Its undo does the same again. */
  overlapped: z.array(timelineChange).optional(),
  /** The leases that it started or brought back. */
  newTerms: z.array(leaseTerms).optional(),
  /** When it is undone, by its own lease or by one that it depends on. */
  expiresAt: z.string().optional(),
  byObject: z.boolean().optional(),
  closing: z.boolean().optional(),
  endsLease: z.string().optional(),
  excusedRows: z.array(z.string()).optional(),
  /** Version 1 only: the leases that it was to be undone with, and those that it ended, each with those objects alone. */
  inherits: z.array(z.string()).optional(),
  endedLeases: z.array(lease).optional(),
});

export type Revision = z.output<typeof revision>;

export const revisions = recordStore("revisions", revision, 2);

export function undoableSteps({ steps, irreversible, finalSteps }: Revision): StoredStep[] {
  if (!irreversible) return steps;
  const final = new Set(finalSteps ?? steps.keys());
  return steps.filter((_, index) => !final.has(index));
}

export async function markUndone(instance: Instance, changeId: string, undoneBy: string): Promise<void> {
  const undone = await revisions.find(instance, changeId);
  if (undone) await revisions.write(instance, changeId, { ...undone, undoneBy });
}

/** For each object that netwright has written, the change that wrote it last. */
export const lastChanges = recordStore(
  "objects",
  z.object({ kind: z.string(), ref: z.unknown(), changeId: z.string() }),
);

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

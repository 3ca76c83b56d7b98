import { z } from "zod";
import { digestOf } from "../formats/digest.js";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";
import type { Proposal } from "./proposal.js";
import { setbacks } from "./retries.js";
import { objectKey, storedStep } from "./step.js";

const revision = z.object({
  changeId: z.string(),
  ts: z.string(),
  tools: z.array(z.string()),
  summary: z.string(),
  risky: z.boolean(),
  irreversible: z.string().optional(),
  /** The states as they were read before and after each write. Not masked. */
  steps: z.array(storedStep),
  undoneBy: z.string().optional(),
});

export type Revision = z.output<typeof revision>;

export const revisions = recordStore("revisions", revision);

const lease = z.object({
  changeId: z.string(),
  expiresAt: z.iso.datetime(),
  madeAt: z.string().default(""),
  /** A digest for each object that the change wrote. */
  objects: z.array(z.string()).default([]),
});

export type Lease = z.output<typeof lease>;

/** The changes that will undo themselves. */
export const leases = recordStore("leases", lease);

export async function endLease(instance: Instance, changeId: string): Promise<void> {
  await leases.remove(instance, changeId);
  await setbacks.remove(instance, changeId);
}

/** For each object that netwright has written, the change that wrote it last. */
export const lastChanges = recordStore(
  "objects",
  z.object({ kind: z.string(), ref: z.unknown(), changeId: z.string() }),
);

function fileName(kindName: string, ref: unknown): string {
  return digestOf(objectKey(kindName, ref), 32);
}

export async function lastChangeOf(
  instance: Instance,
  kindName: string,
  ref: unknown,
): Promise<{ changeId: string; expiresAt?: string } | undefined> {
  const last = await lastChanges.read(instance, fileName(kindName, ref));
  return last && ((await leases.read(instance, last.changeId)) ?? { changeId: last.changeId });
}

/** Stores what undo, leases and drift need of an applied change. Safe to repeat. Returns when its lease ends. */
export async function keepRevision(instance: Instance, change: Proposal): Promise<string | undefined> {
  const { changeId, tools, summary, steps, undoes, ttlMs } = change;
  const ts = new Date().toISOString();
  await revisions.write(instance, changeId, {
    changeId,
    ts,
    tools,
    summary,
    risky: change.risks.length > 0,
    irreversible: steps.find((step) => step.irreversible)?.irreversible,
    steps,
  });
  for (const { kind, ref } of steps) await lastChanges.write(instance, fileName(kind, ref), { kind, ref, changeId });
  const undone = undoes === undefined ? undefined : await revisions.read(instance, undoes);
  if (undone) {
    await revisions.write(instance, undone.changeId, { ...undone, undoneBy: changeId });
    await endLease(instance, undone.changeId);
  }
  if (ttlMs === undefined) return undefined;
  const expiresAt = new Date(Date.now() + ttlMs).toISOString();
  const objects = steps.map(({ kind, ref }) => fileName(kind, ref));
  await leases.write(instance, changeId, { changeId, expiresAt, madeAt: ts, objects });
  return expiresAt;
}

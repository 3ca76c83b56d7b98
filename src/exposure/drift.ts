// Drift is a difference between an object and the state in which netwright last left it. Each tracked object is read
// again and compared with the "after" of its last change.

import pMap from "p-map";
import { sameState } from "../changes/kind.js";
import { objectDigest } from "../changes/leases/store.js";
import { diffOf } from "../changes/plan/diff.js";
import { changesBeingWritten } from "../changes/recovery/in-flight.js";
import { loadStep, objectKey, type Step } from "../changes/step.js";
import { lastChanges, type Revision, revisions } from "../changes/undo/revisions.js";
import type { WriteContext } from "../changes/write-context.js";
import type { UnknownSystem } from "./model.js";
import { askSystems, type SuiteContext } from "./sources.js";

export interface Drift {
  system: string;
  /** Its label, and its `objectKey`. */
  object: string;
  key: string;
  /** The change that wrote it last, and when. */
  changeId: string;
  ts: string;
  /** From the state that the change left to the state now. */
  diff: string;
}

type Tracked = { kind: string; ref: unknown; changeId: string };

interface Written {
  step: Step;
  revision: Revision;
}

/**
 * The last write of each object, newest first. An object is left out when netwright later wrote a part of it, or
 * something that contains it, since it then differs for a known reason.
 */
async function lastWrites(context: WriteContext, tracked: readonly Tracked[]): Promise<Written[]> {
  const written: Written[] = [];
  for (const { kind, ref, changeId } of tracked) {
    const revision = await revisions.find(context.instance, changeId);
    const stored = revision?.steps.findLast((step) => objectKey(step.kind, step.ref) === objectKey(kind, ref));
    if (revision && stored) written.push({ step: await loadStep(context, stored), revision });
  }
  const [changed, changedWithin] = [new Set<string>(), new Set<string>()];
  return written
    .toSorted((a, b) => b.revision.ts.localeCompare(a.revision.ts))
    .filter(({ step }) => {
      const { kind } = step;
      const places = (kind.overlap?.places(step) ?? []).map((path) => ({
        own: JSON.stringify(path),
        upward: path.map((_, index) => JSON.stringify(path.slice(0, index + 1))),
      }));
      const overlaid = places.some(
        ({ own, upward }) => changedWithin.has(own) || upward.some((key) => changed.has(key)),
      );
      for (const { own, upward } of places) {
        changed.add(own);
        for (const key of upward) changedWithin.add(key);
      }
      return !overlaid && kind.type !== "action" && !kind.volatile;
    });
}

/** Whether netwright is writing the object, or has written it since that change. A write that ends meanwhile counts. */
async function isOwnWrite({ instance }: WriteContext, { kind, ref }: Step, changeId: string): Promise<boolean> {
  const key = objectKey(kind.name, ref);
  const writing = (await changesBeingWritten(instance)).flatMap(({ steps }) => steps);
  if (writing.some((step) => objectKey(step.kind, step.ref) === key)) return true;
  const last = await lastChanges.find(instance, objectDigest({ kind: kind.name, ref }));
  return last !== undefined && last.changeId !== changeId;
}

async function driftOf(context: WriteContext, system: string, { step, revision }: Written): Promise<Drift[]> {
  const { kind, ref, after } = step;
  context.signal?.throwIfAborted();
  const current = await kind.read?.(ref, context);
  if (sameState(kind, current, after) || (await isOwnWrite(context, step, revision.changeId))) return [];
  const { changeId, ts } = revision;
  const diff = diffOf([{ kind, ref, before: after, after: current }]);
  return [{ system, object: kind.label(ref), key: objectKey(kind.name, ref), changeId, ts, diff }];
}

/**
 * The objects that are no longer as netwright last left them. Each costs a read, often an API call, so only the
 * `most` recently written of each system are checked, and `unchecked` counts the others.
 */
export async function findDrift(
  context: SuiteContext,
  most: number,
): Promise<{ drifts: Drift[]; unchecked: number; unknown: UnknownSystem[] }> {
  const tracked = await lastChanges.all(context.instance);
  const { answers, unknown } = await askSystems(context, async ({ name }, timed) => {
    const own = tracked.filter(({ kind }) => kind.startsWith(`${name}.`));
    const written = await lastWrites(timed, own);
    const drifts = await pMap(written.slice(0, most), (each) => driftOf(timed, name, each), { concurrency: 8 });
    return { drifts: drifts.flat(), unchecked: written.slice(most).length };
  });
  return {
    drifts: answers.flatMap(({ answer }) => answer.drifts),
    unchecked: answers.reduce((sum, { answer }) => sum + answer.unchecked, 0),
    unknown: unknown.map(({ system, reason }) => ({ system, reason: `Drift could not be checked: ${reason}` })),
  };
}

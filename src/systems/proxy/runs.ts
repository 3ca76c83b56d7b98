import { z } from "zod";
import type { WriteContext } from "../../changes/write-context.js";
import { digestOf } from "../../formats/digest.js";
import type { Instance } from "../../instance/instance.js";
import { isHeld, tryWithLock } from "../../instance/lock.js";
import { recordStore } from "../../instance/record-store.js";

// "netwright run" and "netwright share" hold a lock for as long as they live.
// A record whose lock is free belongs to a run that was killed.

const run = z.object({
  /** For a share, which has no host, any name that no other run has. */
  host: z.string(),
  port: z.int(),
  /** The git worktree that it was started in. */
  worktree: z.string().optional(),
  /** The change that made its share. It has no route then. */
  shareId: z.string().optional(),
});

export type Run = z.output<typeof run>;

const runs = recordStore("runs", run);

const CHECK_MS = 1000;

const recordName = (host: string): string => digestOf(host, 16);
const lockOf = (instance: Instance, host: string): string =>
  instance.path("state", "locks", `run-${recordName(host)}.lock`);

/** Undefined when another process is running this host, or removing its route. */
export function asOnlyRun<T>(instance: Instance, host: string, work: () => Promise<T>): Promise<T | undefined> {
  return tryWithLock(lockOf(instance, host), work);
}

/** Call it before the route is added, so that no kill can leave a route without its record. */
export function recordRun(instance: Instance, started: Run): Promise<void> {
  return runs.write(instance, recordName(started.host), started);
}

export function runOf(instance: Instance, host: string): Promise<Run | undefined> {
  return runs.find(instance, recordName(host));
}

/** Ends a recorded run's share, or its route unless someone has pointed that elsewhere. The caller holds the run's lock. */
export async function endRun(context: WriteContext, host: string): Promise<void> {
  const ended = await runs.read(context.instance, recordName(host));
  if (!ended) return;
  const { endRunShare, removeRunRoute } = await import("./run-route.js");
  await (ended.shareId === undefined ? removeRunRoute(context, ended) : endRunShare(context, ended.shareId));
  await runs.remove(context.instance, recordName(host));
}

/** For the keeper: now if a run was killed, soon while one is alive, and undefined when there is none. */
export async function runsDueAt(instance: Instance): Promise<number | undefined> {
  const alive = await Promise.all((await runs.all(instance)).map(({ host }) => isHeld(lockOf(instance, host))));
  if (alive.length === 0) return undefined;
  return Date.now() + (alive.includes(false) ? 0 : CHECK_MS);
}

export async function endKilledRuns(context: WriteContext): Promise<void> {
  const { instance } = context;
  for (const { host } of await runs.all(instance)) await asOnlyRun(instance, host, () => endRun(context, host));
}

import { spawn } from "node:child_process";
import { open } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { Failure } from "../errors.js";
import { originalOf } from "../instance/identity.js";
import type { Instance } from "../instance/instance.js";
import { isHeld } from "../instance/lock.js";
import { keepOwner, makeFolder } from "../instance/owner.js";
import { ownCommand } from "../instance/package.js";
import { answerQuestions, askProcess } from "./control-socket.js";

const request = z.object({
  /** Changes that the keeper is to finish with the sender's environment, which holds the credentials that made them. */
  entrust: z.object({ changeIds: z.array(z.string()), env: z.record(z.string(), z.string().optional()) }).optional(),
});

const report = z.object({
  pid: z.int(),
  release: z.string().optional(),
  /** Why the system would end it at logout. */
  threat: z.string().optional(),
});

export type KeeperRequest = z.output<typeof request>;
export type KeeperReport = z.output<typeof report>;

const START_MS = 60_000;
const STARTS = 5;

const folderOf = (instance: Instance): string => instance.path("state", "keeper");

export const keeperLock = (instance: Instance): string => instance.path("state", "keeper.lock");

/** Held by `netwright up` while a service manager runs it. */
export const serviceLock = (instance: Instance): string => instance.path("state", "service.lock");

function stuck(): Failure {
  const hint = 'End the process "netwright keeper" of this instance; the next command starts another.';
  return new Failure("unavailable", "The keeper is running but has not answered for a minute.", hint);
}

/** Wakes the keeper. Undefined when none runs. */
export async function askKeeper(instance: Instance, asked: KeeperRequest = {}): Promise<KeeperReport | undefined> {
  const reply = await askProcess(folderOf(instance), JSON.stringify({ version: 1, ...asked }), stuck);
  return reply === undefined ? undefined : report.parse(JSON.parse(reply));
}

export function serveKeeper(
  instance: Instance,
  obey: (asked: KeeperRequest) => KeeperReport,
): Promise<() => Promise<void>> {
  return answerQuestions(folderOf(instance), async (line) => JSON.stringify(obey(request.parse(JSON.parse(line)))));
}

/** Starts the process, in a session of its own. The result tells whether it has ended. */
async function launch(instance: Instance): Promise<{ ended: boolean }> {
  makeFolder(instance.path("logs"));
  const log = await open(instance.path("logs", "keeper.log"), "a", 0o600);
  keepOwner(instance.path("logs", "keeper.log"));
  const [node, script] = ownCommand();
  const state = { ended: false };
  const onEnd = (): void => void (state.ended = true);
  const child = spawn(node, [script, "--instance", instance.dir, "keeper"], {
    cwd: instance.dir,
    env: instance.env,
    detached: true,
    windowsHide: true,
    stdio: ["ignore", "ignore", log.fd],
  });
  child.once("error", onEnd).once("exit", onEnd).unref();
  await log.close();
  return state;
}

/**
 * Starts or wakes the keeper, and returns once it has answered. Store the work for it first. A copied instance has no
 * keeper, and the result is then undefined.
 */
export async function ensureKeeper(instance: Instance, changeIds: string[] = []): Promise<KeeperReport | undefined> {
  if ((await originalOf(instance)) !== undefined) return undefined;
  const asked = changeIds.length > 0 ? { entrust: { changeIds, env: instance.env } } : {};
  const deadline = performance.now() + START_MS;
  let started = { ended: true };
  for (let starts = 0; performance.now() < deadline; await sleep(15)) {
    const answer = await askKeeper(instance, asked);
    if (answer) return answer;
    // Whoever holds the lock is about to answer, or about to leave.
    if (!started.ended || (await isHeld(keeperLock(instance)))) continue;
    if (++starts > STARTS) break;
    started = await launch(instance);
  }
  const message = "The keeper, the background process that ends leases, did not start.";
  throw new Failure("unavailable", message, `See ${instance.path("logs", "keeper.log")}.`);
}

/** Hands a change to the keeper. Returns a warning if the keeper will not outlive this login. */
export async function handToKeeper(instance: Instance, changeId: string): Promise<string[]> {
  const keeper = await ensureKeeper(instance, [changeId]);
  const inContainer =
    process.pid === 1 ? "this server is the first process of its container, which ends with it" : undefined;
  const threat = keeper?.threat ?? inContainer;
  if (!threat || (await isHeld(serviceLock(instance)))) return [];
  return [
    `The process that ends leases may not outlive this connection: ${threat}. This lease would then last until netwright next runs. The owner can prevent that with "netwright service install".`,
  ];
}

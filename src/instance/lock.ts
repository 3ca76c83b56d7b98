import { readFileSync, readlinkSync } from "node:fs";
import * as fs from "node:fs/promises";
import { hostname } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import pLimit, { type LimitFunction } from "p-limit";
import { errnoOf, Failure } from "../errors.js";
import { digestOf, randomHex } from "../formats/digest.js";
import { once, cached } from "../formats/maps.js";
import { mayIgnore } from "./deferred.js";
import { unlessMissing } from "./files.js";
import { keepOwner, makeFolder } from "./owner.js";

// A held lock is a directory with one file in it, named for the holder. Renaming a directory onto a non-empty one
// fails, which makes taking it atomic; removing a dead holder's own file cannot remove a later holder's. Locks that go
// by age alone (proper-lockfile) make everyone wait after a kill, and can be taken from a holder that is merely slow.

const WAIT_MS = 120_000;
const LONGEST_POLL_MS = 30;
const HEARTBEAT_MS = 10_000;
const SILENCE_MS = 30_000;

function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return "";
  }
}

/** Processes with the same realm see the same process ids. Earlier releases hash the same text, so it must not change. */
const realm = once(() => {
  const namespace = orEmpty(() => readlinkSync("/proc/self/ns/pid"));
  const boot = orEmpty(() => readFileSync("/proc/sys/kernel/random/boot_id", "utf8"));
  return digestOf(`${hostname()} ${namespace} ${boot}`, 8);
});

/** On Linux, what tells a process from a later one with its id. Empty elsewhere, and for a zombie. */
function startTime(pid: number): string {
  const fields = orEmpty(() => readFileSync(`/proc/${pid}/stat`, "utf8"))
    .replace(/^.*\) /s, "")
    .split(" ");
  return fields[0] === "Z" ? "" : (fields[19] ?? "");
}

const ownStartTime = once(() => startTime(process.pid));

async function folderId(lock: string): Promise<string | undefined> {
  return (await unlessMissing(fs.stat(dirname(lock), { bigint: true })))?.ino.toString();
}

/** The locks that this process could not remove, because the disk had become read-only. */
const abandoned = new Set<string>();

async function isAlive(lock: string, holder: string): Promise<boolean> {
  if (abandoned.has(holder)) return false;
  const [holderRealm, pid, started, , folder] = holder.split("-");
  // A lock that was copied along with its folder is held by no one, though the original's holder lives.
  if (folder && folder !== (await folderId(lock))) return false;
  if (holderRealm === realm()) {
    try {
      process.kill(Number(pid), 0);
      if (started) return startTime(Number(pid)) === started;
    } catch (error) {
      if (errnoOf(error) !== "EPERM") return false;
    }
  }
  const stats = await unlessMissing(fs.stat(join(lock, holder)));
  // A heartbeat far in the future was written before the clock was set back, as it may be after a power cut. Nobody has
  // renewed it since, so it counts no more than an old one.
  return stats !== undefined && Math.abs(Date.now() - stats.mtimeMs) < SILENCE_MS;
}

async function holdersOf(lock: string): Promise<string[]> {
  return (await unlessMissing(fs.readdir(lock))) ?? [];
}

export async function isHeld(lock: string): Promise<boolean> {
  for (const holder of await holdersOf(lock)) if (await isAlive(lock, holder)) return true;
  return false;
}

async function tryToTake(lock: string, me: string): Promise<boolean> {
  for (const holder of await holdersOf(lock)) {
    if (await isAlive(lock, holder)) return false;
    await fs.rm(join(lock, holder), { force: true });
  }
  const candidate = `${lock}.${me}`;
  try {
    makeFolder(candidate);
    await fs.writeFile(join(candidate, me), "");
    keepOwner(join(candidate, me));
    // Windows does not rename onto a directory, even an empty one.
    if (process.platform === "win32") await fs.rmdir(lock).catch(() => undefined);
    await fs.rename(candidate, lock);
    return true;
  } catch (error) {
    await fs.rm(candidate, { recursive: true, force: true }).catch(() => undefined);
    const taken = process.platform === "win32" ? ["EPERM"] : ["ENOTEMPTY", "EEXIST"];
    if (taken.includes(errnoOf(error) ?? "")) return false;
    throw error;
  }
}

/** A waiter leaves a mark, and a newcomer who finds one stands back, or a busy process would keep the lock for good. */
async function take(lock: string, me: string): Promise<void> {
  const mark = `${lock}.wanted`;
  const clearMark = (): Promise<boolean> =>
    fs.unlink(mark).then(
      () => true,
      () => false,
    );
  if (await clearMark()) await sleep(2 * LONGEST_POLL_MS);
  const deadline = performance.now() + WAIT_MS;
  let waited = false;
  while (!(await tryToTake(lock, me))) {
    if (performance.now() > deadline) {
      const pid = (await holdersOf(lock))[0]?.split("-")[1] ?? "?";
      const message = `${lock} has been taken for two minutes, now by the netwright process ${pid}.`;
      throw new Failure("unavailable", message, "Try again. If that process is suspended or stuck, end it.");
    }
    waited = true;
    await fs
      .writeFile(mark, "", { mode: 0o600 })
      .then(() => keepOwner(mark))
      .catch(() => undefined);
    await sleep(5 + Math.random() * (LONGEST_POLL_MS - 5));
  }
  if (waited) await clearMark();
}

async function newHolder(lock: string): Promise<string> {
  if (!(await folderId(lock))) makeFolder(dirname(lock));
  return [realm(), process.pid, ownStartTime(), randomHex(4), await folderId(lock)].join("-");
}

async function hold<T>(lock: string, me: string, work: () => Promise<T>): Promise<T> {
  const mine = join(lock, me);
  const heartbeat = setInterval(
    () => void fs.utimes(mine, new Date(), new Date()).catch(() => undefined),
    HEARTBEAT_MS,
  );
  try {
    return await work();
  } finally {
    clearInterval(heartbeat);
    await fs.rm(mine, { force: true }).catch((error: unknown) => {
      abandoned.add(me);
      if (!mayIgnore(error)) throw error;
    });
  }
}

/** The calls of this process take their turns here, so only the first of them polls the folder. */
const queues = new Map<string, LimitFunction>();

/**
 * Returns the holder's name, or false if the lock is taken. On a disk that cannot hold a lock no other process can begin
 * a write, so a closing change goes on without one; the result is then undefined.
 */
async function acquire(lock: string, tryAs: (holder: string) => Promise<boolean>): Promise<string | false | undefined> {
  try {
    const me = await newHolder(lock);
    return (await tryAs(me)) && me;
  } catch (error) {
    if (mayIgnore(error)) return undefined;
    throw error;
  }
}

/** Runs `work` while no other process or call holds the lock at this path. Not re-entrant. */
export function withLock<T>(lock: string, work: () => Promise<T>): Promise<T> {
  return cached(queues, lock, () => pLimit(1))(async () => {
    const me = await acquire(lock, (holder) => take(lock, holder).then(() => true));
    return me ? hold(lock, me, work) : work();
  });
}

/** Runs `work` if the lock is free now. Undefined when it is not. */
export async function tryWithLock<T>(lock: string, work: () => Promise<T>): Promise<T | undefined> {
  const me = await acquire(lock, (holder) => tryToTake(lock, holder));
  if (me === false) return undefined;
  return me ? hold(lock, me, work) : work();
}

/** Resolves once the work that this process has queued under any lock is done. */
export async function locksReleased(): Promise<void> {
  await Promise.all([...queues.values()].map((inTurn) => inTurn(() => undefined)));
}

import { type FSWatcher, realpathSync, statSync, watch } from "node:fs";
import { rm } from "node:fs/promises";
import { join } from "node:path";
import { instanceWith } from "../changes/recovery/good-settings.js";
import { unfinishedIds } from "../changes/recovery/retries.js";
import type { WriteContext } from "../changes/write-context.js";
import { errnoOf, messageOf } from "../errors.js";
import { canonicalJson } from "../formats/data.js";
import { ensureKeeper, keeperLock, type KeeperRequest, serveKeeper } from "../host/keeper-control.js";
import { logoutThreat } from "../host/logout.js";
import { backOff } from "../instance/back-off.js";
import { hasDeferredRecords } from "../instance/deferred.js";
import { writeAtomic, quickStamp } from "../instance/files.js";
import { originalOf } from "../instance/identity.js";
import { type Environment, type Instance, SETTINGS_FILE } from "../instance/instance.js";
import { tryWithLock } from "../instance/lock.js";
import { ownCommand, VERSION } from "../instance/package.js";
import { logLine } from "../secrets/scrub.js";
// The keeper is the one background process of an instance. Any netwright process starts it when there is work for later,
// such as a lease to end. It asks each duty (duties.ts) when it is next due, sleeps until then, and exits when none has
// work. Secrets in environment variables are never stored, so a writer sends the keeper its environment over a private
// socket, and the keeper uses that for the writer's changes.
import { createRegistry } from "../systems/registry.js";
import type { System } from "../systems/system.js";
import { DUTIES, type Duty } from "./duties.js";

/** Timers stand still while the machine sleeps, and the clock may be set, so it is looked at this often. */
const TICK_MS = 10_000;
/** Work that no one has announced, such as a lease file put back by hand, is found this often. */
const RESCAN_MS = 60_000;
/** Time for the process that started it to hand over its work. */
const FIRST_WAIT_MS = 5000;
const SHORTEST_PAUSE_MS = 25;
const afterError = backOff(5000, 5000);
/** Before a wait this long, a keeper that has done work makes way for a fresh and smaller one. */
const LONG_WAIT_MS = 60_000;
/** These differ from login to login, and change nothing about how a system is reached. */
const LOGIN_VARIABLES = /^(SSH_(CLIENT|CONNECTION|TTY|ORIGINAL_COMMAND)|XDG_SESSION_\w+|SHLVL|OLDPWD|PWD|_)$/;

export interface KeeperOptions {
  dir: string;
  env: Environment;
  systems: readonly System[];
  /** For an environment, what gives the instance with its settings as they are now, or else the last good ones. */
  open(env: Environment): () => Promise<WriteContext>;
}

type Departure = "done" | "renew" | { movedTo: string };

/** Where the system cannot tell of changes, the next tick finds them. */
function watchQuietly(path: string, onChange: () => void): FSWatcher | undefined {
  try {
    return watch(path, onChange).on("error", () => undefined);
  } catch {
    return undefined;
  }
}

/** The background process of an instance. It sleeps until a duty is due, and leaves when none has anything to do. */
class Keeper {
  readonly #options: KeeperOptions;
  /** For its paths alone. */
  readonly #place: Instance;
  readonly #context: () => Promise<WriteContext>;
  readonly #logins = new Map<
    string,
    { env: Environment; context: () => Promise<WriteContext>; changeIds: Set<string> }
  >();
  readonly #running = new Map<Promise<void>, Duty>();
  readonly #notBefore = new Map<Duty, number>();
  readonly #problems = new Map<Duty, string>();
  readonly #folder: number;
  readonly #program = quickStamp(ownCommand()[1]);
  #staysUntil = performance.now() + FIRST_WAIT_MS;
  #hasWorked = false;
  #woken = false;
  #leaving = false;
  #interrupt = (): void => undefined;

  constructor(options: KeeperOptions) {
    this.#options = options;
    this.#place = instanceWith(options, "");
    this.#context = options.open(options.env);
    this.#folder = statSync(options.dir).ino;
  }

  async run(): Promise<void> {
    const lock = keeperLock(this.#place);
    for (;;) {
      const departure = await tryWithLock(lock, () => this.#serve());
      if (departure === undefined || departure === "done") return;
      const dir = departure === "renew" ? this.#options.dir : departure.movedTo;
      if (departure !== "renew")
        await rm(keeperLock(instanceWith({ ...this.#options, dir }, "")), { recursive: true, force: true });
      try {
        return await this.#handOver(dir);
      } catch (error) {
        // The new keeper did not start, perhaps because an upgrade is half done. This one carries on with its old code.
        logLine(messageOf(error));
        if (departure !== "renew") return;
        this.#hasWorked = false;
        this.#staysUntil = performance.now() + RESCAN_MS;
      }
    }
  }

  async #handOver(dir: string): Promise<void> {
    const place = instanceWith({ dir, env: this.#options.env }, "");
    await ensureKeeper(place);
    const open = await unfinishedIds(place);
    for (const { env, changeIds } of this.#logins.values()) {
      const unfinished = [...changeIds].filter((changeId) => open.has(changeId));
      if (unfinished.length > 0) await ensureKeeper(instanceWith({ dir, env }, ""), unfinished);
    }
  }

  async #serve(): Promise<Departure> {
    const threat = await logoutThreat().catch(() => undefined);
    this.#leaving = false;
    const close = await serveKeeper(this.#place, (asked) => {
      // The asker finds no keeper, and starts the next one.
      if (this.#leaving) throw new Error("The keeper is leaving.");
      this.#accept(asked);
      return { pid: process.pid, release: VERSION, threat };
    });
    const watcher = watchQuietly(this.#options.dir, () => this.#interrupt());
    try {
      return await this.#keep();
    } finally {
      watcher?.close();
      this.#leaving = true;
      await close();
    }
  }

  #accept({ entrust: handed }: KeeperRequest): void {
    if (handed) {
      const env = Object.fromEntries(Object.entries(handed.env).filter(([name]) => !LOGIN_VARIABLES.test(name)));
      const key = canonicalJson(env);
      const login = this.#logins.get(key) ?? { env, context: this.#options.open(env), changeIds: new Set<string>() };
      this.#logins.set(key, login);
      for (const changeId of handed.changeIds) login.changeIds.add(changeId);
    }
    this.#staysUntil = Math.min(this.#staysUntil, performance.now());
    this.#wake();
  }

  #wake(): void {
    this.#woken = true;
    this.#interrupt();
  }

  /** The keeper leaves when its instance is deleted or moved. Its working directory follows a move. */
  #reasonToLeave(): Departure | undefined {
    if (statSync(this.#options.dir, { throwIfNoEntry: false })?.ino === this.#folder) {
      return quickStamp(keeperLock(this.#place)) === "" ? "done" : undefined;
    }
    try {
      const movedTo = realpathSync.native(".");
      return statSync(movedTo).ino === this.#folder ? { movedTo } : "done";
    } catch {
      return "done";
    }
  }

  async #keep(): Promise<Departure> {
    for (;;) {
      const gone = this.#reasonToLeave();
      if (gone) return gone;
      this.#woken = false;
      const filesBefore = this.#watchedFiles();
      const upgraded = quickStamp(ownCommand()[1]) !== this.#program && this.#running.size === 0;
      const mayLeave = performance.now() >= this.#staysUntil;
      if (upgraded && mayLeave && quickStamp(ownCommand()[1]) !== "" && (await this.#canHandOver())) return "renew";
      const next = await this.#startWhatIsDue();
      if (!this.#woken && this.#running.size === 0 && mayLeave) {
        if (next === Infinity) return "done";
        if (this.#hasWorked && next - Date.now() > LONG_WAIT_MS && (await this.#canHandOver())) return "renew";
      }
      await this.#sleep(Math.min(next, Date.now() + (mayLeave ? RESCAN_MS : FIRST_WAIT_MS)), filesBefore);
    }
  }

  /** A new keeper needs the instance's disk to start, and would not have the records that wait for it. */
  async #canHandOver(): Promise<boolean> {
    const trial = this.#place.path("state", "keeper.trial");
    const isWritable = await writeAtomic(trial, "trial")
      .then(() => rm(trial))
      .then(
        () => true,
        () => false,
      );
    return isWritable && !hasDeferredRecords() && !this.#woken;
  }

  /** Differs when the settings were edited, the instance is gone, or netwright was upgraded. */
  #watchedFiles(): string {
    const { dir } = this.#options;
    return [join(dir, SETTINGS_FILE), keeperLock(this.#place), ownCommand()[1]].map(quickStamp).join();
  }

  async #sleep(until: number, filesBefore: string): Promise<void> {
    const pause = (ms: number): Promise<void> => new Promise((resolve) => void setTimeout(resolve, ms));
    // Wait a moment, so that several wake-up calls in a row cause only one scan.
    await pause(SHORTEST_PAUSE_MS);
    // The wait is also bounded by elapsed time, since the clock may be set back meanwhile.
    const longest = performance.now() + Math.min(RESCAN_MS, until - Date.now());
    while (!this.#woken && Date.now() < until && performance.now() < longest && this.#watchedFiles() === filesBefore) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, Math.min(TICK_MS, until - Date.now(), longest - performance.now()));
        this.#interrupt = () => {
          clearTimeout(timer);
          resolve();
        };
      });
    }
  }

  /** Returns when the next duty is due. */
  async #startWhatIsDue(): Promise<number> {
    const instance = (await this.#context().catch(() => undefined))?.instance ?? this.#place;
    let next = Infinity;
    for (const duty of DUTIES) {
      if (!duty.overlaps && [...this.#running.values()].includes(duty)) continue;
      const dueAt = await duty
        .dueAt(instance, createRegistry(this.#options.systems))
        .catch((error: unknown) => this.#failed(duty, error));
      if (dueAt === undefined) continue;
      const at = Math.max(dueAt, afterError.dueAt(this.#notBefore.get(duty)));
      if (at <= Date.now()) this.#start(duty);
      next = Math.min(next, at <= Date.now() ? Date.now() + 10 * SHORTEST_PAUSE_MS : at);
    }
    return next;
  }

  #start(duty: Duty): void {
    this.#hasWorked = true;
    const forChange = (changeId: string): Promise<WriteContext> =>
      ([...this.#logins.values()].find(({ changeIds }) => changeIds.has(changeId))?.context ?? this.#context)();
    const work: Promise<void> = this.#context()
      .then((context) => duty.run(context, this.#options.systems, forChange))
      .catch((error: unknown) => void this.#failed(duty, error))
      .finally(() => {
        this.#running.delete(work);
        this.#wake();
      });
    this.#running.set(work, duty);
  }

  /** Logs a problem once, and returns when to try again. */
  #failed(duty: Duty, error: unknown): number {
    const problem = errnoOf(error) ?? messageOf(error);
    if (this.#problems.get(duty) !== problem) logLine(`${duty.name}: ${messageOf(error)}`);
    this.#problems.set(duty, problem);
    const { retryAt } = afterError.after();
    this.#notBefore.set(duty, retryAt);
    return retryAt;
  }
}

/** Returns at once if the instance has a keeper already, or is a copy. */
export async function runKeeper(options: KeeperOptions): Promise<void> {
  if (quickStamp(options.dir) === "" || (await originalOf(instanceWith(options, ""))) !== undefined) return;
  await new Keeper(options).run();
}

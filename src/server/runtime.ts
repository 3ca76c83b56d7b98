import { userInfo } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Actor, Previews } from "../changes/context.js";
import { noteGuard } from "../changes/guard/memory.js";
import type { WriteContext, WriteRegistry } from "../changes/write-context.js";
import { errnoOf, messageOf } from "../errors.js";
import { hasDeferredRecords } from "../instance/deferred.js";
import { type Environment, type Instance, trackInstance } from "../instance/instance.js";
import { perInstance } from "../instance/per-instance.js";
import { recordNames } from "../instance/record-store.js";
import { logLine } from "../secrets/scrub.js";
import { OWN_SECTIONS } from "../systems/own-sections.js";
import { createRegistry } from "../systems/registry.js";
import { SYSTEMS } from "../tools/domains.js";
import { httpArrival, sshConnection } from "./connection.js";

const SECTIONS = [...Object.keys(OWN_SECTIONS), ...SYSTEMS.map(({ section }) => section)];
/** The folders under state/ in which a record means work for the keeper. Without one, its code is not even loaded. */
const UNFINISHED_WORK = ["saves", "in-flight", "leases", "outbox", "questions", "runs"];
/** The keeper is the one that is on time. Other processes only step in when it is gone or lacks a credential. */
const UPKEEP_MS = 5000;
/** A system that does not answer must not keep calls to the others waiting until their client gives up. */
const START_WAIT_MS = 10_000;

function osUser(env: Environment): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under an id that has no name.
    return env.USER ?? `uid ${process.getuid?.()}`;
  }
}

/** One process's hold on an instance. */
export class Runtime {
  readonly dir: string;
  /** The instance with its settings as they are now. */
  readonly instance: () => Promise<Instance>;
  readonly env: Environment;
  readonly #registry: WriteRegistry = {
    ...createRegistry(SYSTEMS),
    exposure: async () => (await import("../exposure/effect.js")).exposureMapper(SYSTEMS),
  };
  readonly #previews: Previews = new Map();
  readonly #planAgain: WriteContext["planAgain"] = async (...call) =>
    (await import("./call.js")).dryRunAs(this, ...call);
  readonly #startedAt = Date.now();
  #started: Promise<void> | undefined;
  #ready: Promise<void> | undefined;
  #lastProblem: string | undefined;

  constructor(dir: string, env: Environment) {
    this.dir = dir;
    this.env = env;
    const current = trackInstance(dir, env, SECTIONS);
    // A guard that cannot be noted stops no read; each write tries again, and reports why.
    const opened = perInstance((instance) =>
      noteGuard(instance).then(
        () => instance,
        () => instance,
      ),
    );
    this.instance = async () => opened(await current());
  }

  /** `via` is the way in: a transport, "cli" or "console". */
  actor(via: string): Actor {
    const local = via === "stdio" || via === "cli";
    const sshPeer = local ? (this.env.SSH_CONNECTION ?? this.env.SSH_CLIENT)?.split(" ")[0] : undefined;
    return { user: osUser(this.env), via, sshPeer };
  }

  /** Resolves once what a crash left is settled and the leases that ended meanwhile are undone, or that takes too long. */
  caughtUp(): Promise<void> {
    this.#started ??= this.#upkeep();
    return (this.#ready ??= Promise.race([this.#started, sleep(START_WAIT_MS, undefined, { ref: false })]));
  }

  async context(actor: Actor, signal?: AbortSignal): Promise<WriteContext> {
    await this.caughtUp();
    const instance = await this.instance();
    // Over stdio and on the command line, the process is the connection.
    const own = actor.via === "stdio" || actor.via === "cli";
    const arrival = own
      ? { connection: sshConnection(this.env), connectedAt: this.#startedAt }
      : httpArrival.getStore();
    return {
      instance,
      actor,
      registry: this.#registry,
      signal,
      previews: own ? this.#previews : undefined,
      planAgain: this.#planAgain,
      ...arrival,
    };
  }

  /** For the work that no one asks for. While netwright.yaml cannot be read, it has the last good settings. */
  async upkeepContext(): Promise<WriteContext> {
    const instance = await this.instance().catch(async (error: unknown) => {
      const earlier = await (await import("../changes/recovery/good-settings.js")).lastGoodInstance(this);
      if (!earlier) throw error;
      return earlier;
    });
    return { instance, actor: this.actor("recovery"), registry: this.#registry, planAgain: this.#planAgain };
  }

  /** Does the upkeep for as long as the process lives, without keeping it alive. It may have credentials that the keeper lacks. */
  keepUp(): void {
    const later = (): void => void setTimeout(() => void this.#upkeep().then(later), UPKEEP_MS).unref();
    void (this.#started ??= this.#upkeep()).then(later);
  }

  async #upkeep(): Promise<void> {
    // Broken settings are reported by every call; here they would be reported every second.
    const context = await this.upkeepContext().catch(() => undefined);
    if (!context) return;
    try {
      const { instance } = context;
      const stored = await Promise.all(UNFINISHED_WORK.map((folder) => recordNames(instance, folder)));
      const hasStandingWork = instance.setting("watch") || SYSTEMS.some((system) => system.needsKeeper?.(instance));
      if (stored.flat().length > 0 || hasDeferredRecords() || hasStandingWork)
        await (await import("../keeper/upkeep.js")).upkeep(context, SYSTEMS);
      this.#lastProblem = undefined;
    } catch (error) {
      // Its message may name a temporary file, and so differ every second.
      const problem = errnoOf(error) ?? messageOf(error);
      if (problem !== this.#lastProblem) logLine(messageOf(error));
      this.#lastProblem = problem;
    }
  }
}

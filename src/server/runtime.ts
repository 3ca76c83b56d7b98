import { userInfo } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Actor, Context } from "../changes/context.js";
import { errnoOf, messageOf } from "../errors.js";
import { type Environment, type Instance, trackInstance } from "../instance/instance.js";
import { recordNames } from "../instance/record-store.js";
import { logLine } from "../secrets/scrub.js";
import { createRegistry } from "../systems/registry.js";
import { SYSTEMS } from "../tools/domains.js";

const SECTIONS = ["guard", "serve", "vault", "fleet", ...SYSTEMS.map(({ section }) => section)];
const UPKEEP_MS = 1000;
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
  readonly #registry = createRegistry(SYSTEMS);
  #started: Promise<void> | undefined;
  #ready: Promise<void> | undefined;
  #lastProblem: string | undefined;

  constructor(dir: string, env: Environment) {
    this.dir = dir;
    this.env = env;
    this.instance = trackInstance(dir, env, SECTIONS);
  }

  /** `via` is the way in: a transport, "cli" or "console". */
  actor(via: string): Actor {
    const local = via === "stdio" || via === "cli";
    const sshPeer = local ? (this.env.SSH_CONNECTION ?? this.env.SSH_CLIENT)?.split(" ")[0] : undefined;
    return { user: osUser(this.env), via, sshPeer };
  }

  /** The first one waits until what a crash left is settled and the leases that ended meanwhile are undone. */
  async context(actor: Actor, signal?: AbortSignal): Promise<Context> {
    const instance = await this.instance();
    this.#started ??= this.#upkeep();
    await (this.#ready ??= Promise.race([this.#started, sleep(START_WAIT_MS, undefined, { ref: false })]));
    return { instance, actor, registry: this.#registry, signal };
  }

  /** Settles crashes and expires leases for as long as the process lives, without keeping it alive. */
  keepUp(): void {
    const later = (): void => void setTimeout(() => void this.#upkeep().then(later), UPKEEP_MS).unref();
    void (this.#started ??= this.#upkeep()).then(later);
  }

  async #upkeep(): Promise<void> {
    // Broken settings are reported by every call; here they would be reported every second.
    const instance = await this.instance().catch(() => undefined);
    if (!instance) return;
    try {
      const context = { instance, actor: this.actor("recovery"), registry: this.#registry };
      if ((await recordNames(instance, "saves")).length > 0) {
        await (await import("../host/managed-file.js")).repairInterruptedSaves(instance);
      }
      if ((await recordNames(instance, "in-flight")).length > 0) {
        const { recover } = await import("../changes/recovery.js");
        await recover(context);
      }
      if ((await recordNames(instance, "leases")).length > 0) {
        const { expireLeases } = await import("../changes/leases/expiry.js");
        await expireLeases(context);
      }
      this.#lastProblem = undefined;
    } catch (error) {
      // Its message may name a temporary file, and so differ every second.
      const problem = errnoOf(error) ?? messageOf(error);
      if (problem !== this.#lastProblem) logLine(messageOf(error));
      this.#lastProblem = problem;
    }
  }
}

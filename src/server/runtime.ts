import { userInfo } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import type { Actor, Context } from "../changes/context.js";
import { noteGuard } from "../changes/guard/memory.js";
import type { Previews } from "../changes/guard/previews.js";
import { errnoOf, messageOf } from "../errors.js";
import { type Environment, type Instance, trackInstance } from "../instance/instance.js";
import { perInstance } from "../instance/per-instance.js";
import { recordNames } from "../instance/record-store.js";
import { logLine } from "../secrets/scrub.js";
import { createRegistry } from "../systems/registry.js";
import { SYSTEMS } from "../tools/domains.js";

const SECTIONS = ["guard", "serve", "vault", "fleet", "watch", "notify", ...SYSTEMS.map(({ section }) => section)];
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
  readonly #previews: Previews = new Map();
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

  /** The first one waits until what a crash left is settled and the leases that ended meanwhile are undone. */
  async context(actor: Actor, signal?: AbortSignal): Promise<Context> {
    const instance = await this.instance();
    this.#started ??= this.#upkeep();
    await (this.#ready ??= Promise.race([this.#started, sleep(START_WAIT_MS, undefined, { ref: false })]));
    // Over stdio and on the command line, the process is the connection.
    const previews = actor.via === "stdio" || actor.via === "cli" ? this.#previews : undefined;
    const planAgain: Context["planAgain"] = async (...call) => (await import("./call.js")).dryRunAs(this, ...call);
    return { instance, actor, registry: this.#registry, signal, previews, planAgain };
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

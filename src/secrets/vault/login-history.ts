import { z } from "zod";
import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { withLock } from "../../instance/lock.js";
import { recordStore } from "../../instance/record-store.js";

// Vault locks a role, for every host, after five failed logins, each within 15 minutes of the last. Every SSH connection
// is a process of its own, so they take turns to log in, and keep what they learn on disk.

const LOCKOUT_WINDOW_MS = 16 * 60_000;
const MOST_REJECTED_IDS = 4;

const rejection = z.object({
  count: z.int(),
  at: z.number(),
  role: z.string().optional(),
  reason: z.string().optional(),
  /** Vault does not know the id, so waiting cannot help. */
  final: z.boolean().optional(),
});
type Rejection = z.output<typeof rejection>;

const rejections = recordStore("vault-rejections", rejection);
const outcomes = recordStore(
  "vault-logins",
  z.object({ logins: z.int(), outage: z.object({ at: z.number(), message: z.string() }).optional() }),
);

/** Stands in for the disk when the state folder cannot be written. */
const unsaved = new Map<string, Rejection>();

const RETRY_HINT = "To try again now, delete state/vault-rejections in the instance.";

export class RejectedLogin extends Failure {}

function rejectedLogin({ at, reason = "", final }: Rejection): Failure {
  const next = final ? "never sent again" : `not sent again before ${new Date(at + LOCKOUT_WINDOW_MS).toISOString()}`;
  return new RejectedLogin(
    "upstream_error",
    `The AppRole login was rejected. ${reason && `${reason} `}So that Vault does not lock the role, these ids are ${next}.`,
    `Check the role id, and replace the secret id. ${RETRY_HINT}`,
  );
}

/** Runs `work` while no other process of the instance logs in; or at once, where no lock can be made. */
export async function inTurn<T>(instance: Instance, work: () => Promise<T>): Promise<T> {
  let began = false;
  try {
    return await withLock(instance.path("state", "locks", "vault-login.lock"), () => {
      began = true;
      return work();
    });
  } catch (error) {
    if (began || error instanceof Failure) throw error;
    return work();
  }
}

/** What the instance knows of one pair of role id and secret id. Both are named by digests. */
export class LoginHistory {
  readonly #instance: Instance;
  readonly #role: string;
  readonly #ids: string;

  constructor(instance: Instance, role: string, ids: string) {
    this.#instance = instance;
    this.#role = role;
    this.#ids = ids;
  }

  /** How many logins these ids have been accepted for. */
  async logins(): Promise<number> {
    return (await outcomes.read(this.#instance, this.#ids).catch(() => undefined))?.logins ?? 0;
  }

  /** Throws if these ids must not be sent. `since` is when the caller began to wait for its turn. */
  async check(since: number): Promise<void> {
    const isRecent = ({ at }: Rejection): boolean => Date.now() - at < LOCKOUT_WINDOW_MS;
    const own = unsaved.get(this.#ids) ?? (await rejections.read(this.#instance, this.#ids));
    if (own && (own.final || isRecent(own))) throw rejectedLogin(own);
    const ofRole = (await rejections.all(this.#instance)).filter((each) => each.role === this.#role && isRecent(each));
    if (ofRole.length >= MOST_REJECTED_IDS && (await this.logins()) === 0) {
      const until = new Date(Math.max(...ofRole.map(({ at }) => at)) + LOCKOUT_WINDOW_MS).toISOString();
      const message = `Vault has rejected ${ofRole.length} secret ids of this role, and one more would lock it, so the next login waits until ${until}.`;
      throw new Failure("upstream_error", message, RETRY_HINT);
    }
    // Otherwise each process in the queue would wait out a timeout of its own.
    const outage = (await outcomes.read(this.#instance, this.#ids).catch(() => undefined))?.outage;
    if (outage && outage.at > since && outage.at <= Date.now()) throw new Failure("unavailable", outage.message);
  }

  async accepted(): Promise<void> {
    await outcomes.write(this.#instance, this.#ids, { logins: (await this.logins()) + 1 }).catch(() => undefined);
  }

  async unanswered(message: string): Promise<void> {
    const record = { logins: await this.logins(), outage: { at: Date.now(), message } };
    await outcomes.write(this.#instance, this.#ids, record).catch(() => undefined);
  }

  async rejected(reason: string): Promise<Failure> {
    const final = /invalid (role|secret)/i.test(reason);
    const record = { count: 1, at: Date.now(), role: this.#role, reason, final };
    await rejections.write(this.#instance, this.#ids, record).catch(() => unsaved.set(this.#ids, record));
    return rejectedLogin(record);
  }
}

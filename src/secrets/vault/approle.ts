import { z } from "zod";
import { Failure, messageOf } from "../../errors.js";
import { digestOf } from "../../formats/digest.js";
import { writeAtomic } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { withLock } from "../../instance/lock.js";
import { recordStore } from "../../instance/record-store.js";
import { readLocal, requireLocal } from "../local-reference.js";
import { registerSecret } from "../scrub.js";
import { statusOf, type VaultApi } from "./api.js";
import type { VaultSettings } from "./settings.js";

export const grant = z.object({
  auth: z.object({
    client_token: z.string().min(1),
    lease_duration: z.number().default(0),
    renewable: z.boolean().default(false),
  }),
});

export type Grant = z.output<typeof grant>["auth"];

// Vault locks a role after five failed logins, each within 15 minutes of the last. Every SSH connection is a new
// process, so the count is kept on disk.
const MOST_REJECTIONS = 3;
const LOCKOUT_WINDOW_MS = 16 * 60_000;
const rejections = recordStore("vault-rejections", z.object({ count: z.int(), at: z.number() }));

const isRejection = (error: unknown): boolean => [400, 401, 403].some((status) => status === statusOf(error));
const digest = (...parts: unknown[]): string => digestOf(JSON.stringify(parts), 16);

export async function readCredential(instance: Instance, reference: string): Promise<string> {
  const value = (await requireLocal(instance, reference)).trim();
  registerSecret(value);
  return value;
}

/** Logs in with a role id and a secret id. Both are read each time, so replacing their files needs no restart. */
export class AppRole {
  readonly #instance: Instance;
  readonly #settings: VaultSettings;
  readonly #api: VaultApi;
  readonly #rejected = new Map<string, Failure>();

  constructor(instance: Instance, settings: VaultSettings, api: VaultApi) {
    this.#instance = instance;
    this.#settings = settings;
    this.#api = api;
  }

  async logIn(roleReference: string): Promise<Grant> {
    const { address, namespace, authMount } = this.#settings;
    const json = { role_id: await readCredential(this.#instance, roleReference), secret_id: await this.#secretId() };
    const attempt = digest(address, namespace, authMount, json);
    const known = this.#rejected.get(attempt);
    if (known) throw known;
    const count = await this.#recentRejections(attempt);
    try {
      const { auth } = await this.#api.call(grant, { method: "POST", path: `auth/${authMount}/login`, json });
      registerSecret(auth.client_token);
      if (count > 0) await rejections.remove(this.#instance, attempt);
      return auth;
    } catch (error) {
      if (!isRejection(error)) throw error;
      const hint = "Check the role id and the secret id. These are not sent again, since Vault would lock the role.";
      const failure = new Failure("upstream_error", `The AppRole login was rejected. ${messageOf(error)}`, hint);
      this.#rejected.set(attempt, failure);
      // A state folder that cannot be written must not hide the rejection.
      await rejections.write(this.#instance, attempt, { count: count + 1, at: Date.now() }).catch(() => undefined);
      throw failure;
    }
  }

  async #recentRejections(attempt: string): Promise<number> {
    const record = await rejections.read(this.#instance, attempt);
    if (!record || Date.now() - record.at > LOCKOUT_WINDOW_MS) return 0;
    if (record.count < MOST_REJECTIONS) return record.count;
    const until = new Date(record.at + LOCKOUT_WINDOW_MS).toISOString();
    throw new Failure(
      "upstream_error",
      `Vault rejected this AppRole login ${record.count} times; so that it does not lock the role, the next try waits until ${until}.`,
      "Replace the secret id, or delete state/vault-rejections in the instance to try again now.",
    );
  }

  /** A role that is bound to addresses alone has none. */
  async #secretId(): Promise<string | undefined> {
    const { secretId, wrappedSecretId } = this.#settings;
    if (secretId) return readCredential(this.#instance, secretId);
    if (!wrappedSecretId) return undefined;
    const token = await readCredential(this.#instance, wrappedSecretId);
    // A wrapping token works once, and the next connection is another process: the secret id has to be kept.
    const file = `secrets/vault-secret-id-${digest(token)}`;
    await withLock(this.#instance.path("state", "vault-unwrap.lock"), async () => {
      if (await readLocal(this.#instance, `file:${file}`)) return;
      await writeAtomic(this.#instance.path(file), await this.#unwrap(token));
    });
    return readCredential(this.#instance, `file:${file}`);
  }

  async #unwrap(token: string): Promise<string> {
    const unwrapped = z.object({ data: z.object({ secret_id: z.string() }) });
    try {
      return (await this.#api.call(unwrapped, { method: "POST", path: "sys/wrapping/unwrap", token })).data.secret_id;
    } catch (error) {
      if (!isRejection(error)) throw error;
      throw new Failure(
        "upstream_error",
        `The wrapped secret id has expired or was unwrapped elsewhere. ${messageOf(error)}`,
        "Issue a new one. If nothing of yours unwrapped it, destroy the secret id too.",
      );
    }
  }
}

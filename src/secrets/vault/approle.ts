import { z } from "zod";
import { Failure, messageOf, toFailure } from "../../errors.js";
import { digestOf } from "../../formats/digest.js";
import { writeAtomic } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { withLock } from "../../instance/lock.js";
import { readLocal, requireLocal } from "../local-reference.js";
import { logLine, registerSecret } from "../scrub.js";
import { statusOf, type VaultApi } from "./api.js";
import { inTurn, LoginHistory } from "./login-history.js";
import { cleanPath } from "./path.js";
import type { VaultSettings } from "./settings.js";

export const grant = z.object({
  auth: z.object({
    client_token: z.string().min(1),
    lease_duration: z.number().default(0),
    renewable: z.boolean().default(false),
    metadata: z.object({ role_name: z.string().optional() }).nullish(),
  }),
});

export type Grant = z.output<typeof grant>["auth"];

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

  constructor(instance: Instance, settings: VaultSettings, api: VaultApi) {
    this.#instance = instance;
    this.#settings = settings;
    this.#api = api;
  }

  async logIn(roleReference: string): Promise<Grant> {
    const since = Date.now();
    const { json, history } = await this.ids(roleReference);
    const path = `auth/${this.#settings.authMount}/login`;
    return inTurn(this.#instance, async () => {
      await history.check(since);
      try {
        const { auth } = await this.#api.call(grant, { method: "POST", path, json });
        registerSecret(auth.client_token);
        await history.accepted();
        return auth;
      } catch (error) {
        const [status, message] = [statusOf(error), messageOf(error)];
        if (status === 400 || status === 401) throw await history.rejected(message);
        if (status === undefined && toFailure(error).code === "unavailable") await history.unanswered(message);
        if (status !== 403) throw error;
        // Vault gives this answer before it looks at the secret id, and does not count it as a failed login.
        const hint = `Either the role is locked, which ends by itself or through sys/locked-users, or AppRole is not mounted at ${path.slice(0, -"/login".length)} in this namespace. The next call tries again.`;
        throw new Failure("upstream_error", `The AppRole login was refused. ${message}`, hint);
      }
    });
  }

  /** The body of a login, and what is known of earlier ones with it. */
  async ids(roleReference: string): Promise<{ json: { role_id: string; secret_id?: string }; history: LoginHistory }> {
    const { address, namespace, authMount } = this.#settings;
    const json = { role_id: await readCredential(this.#instance, roleReference), secret_id: await this.#secretId() };
    const place = [address, namespace, authMount];
    return { json, history: new LoginHistory(this.#instance, digest(...place, json.role_id), digest(...place, json)) };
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
      await this.#checkOrigin(token);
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

  /** Someone who intercepts a wrapping token can unwrap it, and pass on the secret id in a wrapper of their own. */
  async #checkOrigin(token: string): Promise<void> {
    const { authMount, namespace } = this.#settings;
    const request = { method: "POST", path: "sys/wrapping/lookup", token, json: { token } } as const;
    const reply = await this.#api
      .call(z.object({ data: z.object({ creation_path: z.string() }) }), request)
      .catch((error: unknown) => {
        // Vault itself tells anyone, so this comes from a proxy that passes on only some paths.
        if (statusOf(error) !== 403 && statusOf(error) !== 404) throw error;
        logLine(`Warning: the origin of the wrapped secret id cannot be checked. ${messageOf(error)}`);
      });
    if (!reply) return;
    const path = reply.data.creation_path;
    const mount = /^(.*)\/role\/[^/]+\/(custom-)?secret-id$/.exec(path)?.[1];
    if (mount === `auth/${authMount}` || mount === `${cleanPath(namespace ?? "")}/auth/${authMount}`) return;
    throw new Failure(
      "denied",
      `The wrapping token was made by ${path}, and not by auth/${authMount}/role/NAME/secret-id, so it was not unwrapped.`,
      "Someone may have replaced it on the way. Destroy the secret id that you issued, and issue a new one.",
    );
  }
}

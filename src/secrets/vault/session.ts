import { z } from "zod";
import { Failure, messageOf } from "../../errors.js";
import { atExit } from "../../instance/exit.js";
import type { Instance } from "../../instance/instance.js";
import { statusOf, VaultApi, type VaultRequest } from "./api.js";
import { AppRole, type Grant, grant, readCredential } from "./approle.js";
import { RejectedLogin } from "./login-history.js";
import type { VaultSettings } from "./settings.js";

/** A timer of more than 24.8 days fires at once, and Vault's default lifetime is 32 days. */
const LONGEST_WAIT_MS = 86_400_000;
const SHORTEST_WAIT_MS = 500;
/** An MCP client kills a server that has not ended four seconds after it was told to. */
const REVOKE_TIMEOUT_MS = 3000;

/** Vault sends no body for a secret id that is used up, and 0 for one without a limit. */
const secretIdUses = z
  .object({ data: z.object({ secret_id_num_uses: z.int() }) })
  .optional()
  .transform((reply) => (reply ? reply.data.secret_id_num_uses || Infinity : 0));

const credentialTimes = z.object({
  data: z.object({
    creation_ttl: z.number().default(Infinity),
    expire_time: z.string().nullish(),
    secret_id_ttl: z.number().default(0),
    expiration_time: z.string().optional(),
  }),
});

interface Lease {
  token: string;
  expiresAt: number;
  roleName?: string;
}

/** Holds a token: logs in on first use, renews while Vault lets it, logs in again when it has run out, and revokes it at exit. */
export class VaultSession {
  readonly #instance: Instance;
  readonly #settings: VaultSettings;
  readonly #api: VaultApi;
  readonly #appRole: AppRole;
  #lease: Lease | undefined;
  #loggingIn: Promise<string> | undefined;
  #renewal: NodeJS.Timeout | undefined;

  constructor(instance: Instance, settings: VaultSettings) {
    this.#instance = instance;
    this.#settings = settings;
    this.#api = new VaultApi(instance, settings);
    this.#appRole = new AppRole(instance, settings, this.#api);
  }

  async token(): Promise<string> {
    const { roleId, token } = this.#settings;
    if (roleId) {
      if (this.#lease && Date.now() < this.#lease.expiresAt) return this.#lease.token;
      atExit(this.close);
      return (this.#loggingIn ??= this.#appRole
        .logIn(roleId)
        .then((granted) => this.#hold(granted))
        .finally(() => (this.#loggingIn = undefined)));
    }
    // Whoever supplies a token renews it, and a Vault Agent rewrites its file: read it each time.
    if (token) return readCredential(this.#instance, token);
    const hint = "Set vault.roleId and vault.secretId in netwright.yaml, or VAULT_ROLE_ID and VAULT_SECRET_ID.";
    throw new Failure("not_configured", "There are no credentials for Vault.", hint);
  }

  /** Vault answers 403 both to a dead token and to a path that the policy lacks. Only the first needs a new login. */
  async call<T>(schema: z.ZodType<T>, request: VaultRequest): Promise<T> {
    const held = this.#lease?.token;
    const token = await this.token();
    try {
      return await this.#api.call(schema, { ...request, token });
    } catch (error) {
      if (statusOf(error) !== 403) throw error;
      if (token === held && (await this.#isDead(token))) {
        if (this.#lease?.token === token) this.#forget();
        return this.#api.call(schema, { ...request, token: await this.token() });
      }
      const hint = `Check that the token is valid and that its policy covers ${request.path}.`;
      throw new Failure("upstream_error", messageOf(error), hint, { status: 403 });
    }
  }

  /**
   * How many more logins the secret id is good for. Vault tells only a token that may look secret ids up; otherwise a
   * second login shows whether there are any, and undefined means that there were.
   */
  async loginsLeft(): Promise<number | undefined> {
    const { roleId, authMount } = this.#settings;
    if (!roleId) return Infinity;
    const token = await this.token();
    const { json, history } = await this.#appRole.ids(roleId);
    if (json.secret_id === undefined) return Infinity;
    const roleName = this.#lease?.roleName;
    const path = `auth/${authMount}/role/${roleName}/secret-id/lookup`;
    const request = { method: "POST", path, token, json: { secret_id: json.secret_id } } as const;
    const found = roleName && (await this.#api.call(secretIdUses, request).catch(() => undefined));
    if (typeof found === "number") return found;
    if ((await history.logins()) > 1) return undefined;
    try {
      await this.#revoke((await this.#appRole.logIn(roleId)).client_token);
      return undefined;
    } catch (error) {
      if (error instanceof RejectedLogin) return 0;
      throw error;
    }
  }

  /** When the token or the secret id that netwright was given ends, if Vault tells. It causes no login. */
  async credentialEnd(): Promise<string | undefined> {
    const { roleId, authMount } = this.#settings;
    if (!roleId) {
      const { data } = await this.call(credentialTimes, { path: "auth/token/lookup-self" });
      // A token that lasts less than a day is one that an agent keeps renewing.
      return data.creation_ttl < 86_400 ? undefined : (data.expire_time ?? undefined);
    }
    const { token, roleName } = this.#lease ?? {};
    if (!roleName) return undefined;
    const json = { secret_id: (await this.#appRole.ids(roleId)).json.secret_id };
    const path = `auth/${authMount}/role/${roleName}/secret-id/lookup`;
    const { data } = await this.#api.call(credentialTimes, { method: "POST", path, token, json });
    return data.secret_id_ttl > 0 ? data.expiration_time : undefined;
  }

  /** Revokes the token of our own login. One that was supplied is not ours to revoke. */
  readonly close = async (): Promise<void> => {
    await this.#loggingIn?.catch(() => undefined);
    const token = this.#lease?.token;
    this.#forget();
    if (token) await this.#revoke(token);
  };

  /** When this fails, the token still ends with its lifetime. */
  async #revoke(token: string): Promise<void> {
    const timeoutMs = Math.min(REVOKE_TIMEOUT_MS, this.#settings.timeoutMs);
    const request = { method: "POST", path: "auth/token/revoke-self", token, json: {}, timeoutMs } as const;
    await this.#api.call(z.unknown(), request).catch(() => undefined);
  }

  #forget(): void {
    clearTimeout(this.#renewal);
    this.#lease = undefined;
  }

  #isDead(token: string): Promise<boolean> {
    return this.#api.call(z.unknown(), { path: "auth/token/lookup-self", token }).then(
      () => false,
      (error: unknown) => statusOf(error) === 403,
    );
  }

  #hold({ client_token: token, lease_duration: seconds, renewable, metadata }: Grant): string {
    clearTimeout(this.#renewal);
    // A lifetime of 0 means that it never expires.
    const expiresAt = seconds > 0 ? Date.now() + seconds * 1000 : Infinity;
    this.#lease = { token, expiresAt, roleName: metadata?.role_name };
    if (renewable) this.#renewLater(this.#lease);
    return token;
  }

  /** At the maximum lifetime each renewal grants less than the last, so the waits shrink until they stop. */
  #renewLater(lease: Lease): void {
    const wait = Math.min((lease.expiresAt - Date.now()) / 2, LONGEST_WAIT_MS);
    if (wait >= SHORTEST_WAIT_MS) this.#renewal = setTimeout(() => void this.#renew(lease), wait).unref();
  }

  async #renew(lease: Lease): Promise<void> {
    const request = { method: "POST", path: "auth/token/renew-self", token: lease.token, json: {} } as const;
    try {
      const { auth } = await this.#api.call(grant, request);
      if (this.#lease === lease && auth.lease_duration > 0) this.#hold({ ...auth, client_token: lease.token });
    } catch (error) {
      // Nothing waits for a renewal; a call that finds the token gone logs in again and reports what fails.
      if (this.#lease === lease && statusOf(error) !== 403) this.#renewLater(lease);
    }
  }
}

import { z } from "zod";
import { Failure, toFailure } from "../../../errors.js";
import { HttpClient, type HttpRequest, type HttpResponse } from "../../../http/client.js";
import { explainError } from "./error.js";
import { type Credential, legacyLogin, oidcLogin, oidcRefresh, OidcUnusable, type Session } from "./login.js";
import { pinnedTls, type Tls, trustingIntermediates } from "./trust.js";

export const MANAGEMENT_API = "/edge/management/v1";
export const CLIENT_API = "/edge/client/v1";
export const FABRIC_API = "/fabric/v1";
export const CONTROLLER_NAME = "the Ziti controller";

export interface Access {
  /** The API to log in to. */
  base: string;
  login: "auto" | "oidc" | "legacy";
  tls: Tls;
  fingerprint?: string;
  timeoutMs: number;
  /** `fresh`: the last one was refused, and may have been rotated. */
  credential(fresh: boolean): Promise<Credential>;
}

/** A failure on the way to a session. The request that needed the session was not carried out. */
export class LoginFailure extends Failure {}

export const versionReply = z.object({
  data: z.object({ version: z.string().nullish(), capabilities: z.array(z.string()).nullish() }),
});

const asSentence = (message: string): string => message.replace(/\.?$/, ".");

function asLoginFailure(error: unknown, origin: string): LoginFailure {
  const { code, message, hint, details } = toFailure(error);
  if (details.status === 401) {
    const fix = "Check that the credential is current and that its identity is enabled.";
    return new LoginFailure(code, `${origin} refused the login: ${asSentence(message)}`, fix, details);
  }
  const untrusted = /CERT|SIGNATURE/.test(String(details.errno));
  const fix = "Set ziti.ca or ziti.fingerprint, and use a name that is in the controller's certificate.";
  return new LoginFailure(code, message, untrusted ? fix : hint, details);
}

/** One controller and our session with it. */
export class Controller {
  readonly origin: string;
  readonly #access: Access;
  #clients: { anonymous: HttpClient; authorized: HttpClient } | undefined;
  #session: Session | undefined;
  #loggingIn: Promise<Session> | undefined;

  constructor(origin: string, access: Access) {
    this.origin = origin;
    this.#access = access;
  }

  get session(): Pick<Session, "style" | "identityId"> | undefined {
    return this.#session;
  }

  async request(request: HttpRequest): Promise<HttpResponse> {
    return (await this.#connect()).authorized.request(request);
  }

  async json<T>(schema: z.ZodType<T>, request: HttpRequest): Promise<T> {
    return (await this.#connect()).authorized.json(schema, request);
  }

  async #connect(): Promise<{ anonymous: HttpClient; authorized: HttpClient }> {
    if (this.#clients) return this.#clients;
    const { base, tls, fingerprint, timeoutMs } = this.#access;
    const pinned = fingerprint
      ? await pinnedTls(this.origin, base, fingerprint, timeoutMs).catch((error: unknown) => {
          throw asLoginFailure(error, this.origin);
        })
      : {};
    const options = {
      name: CONTROLLER_NAME,
      baseUrl: this.origin,
      timeoutMs,
      tls: trustingIntermediates({ ...tls, ...pinned }),
      headers: { accept: "application/json" },
      explain: explainError,
    };
    const anonymous = new HttpClient(options);
    const authorized = new HttpClient({ ...options, authorize: (refused) => this.#authorize(anonymous, refused) });
    return (this.#clients ??= { anonymous, authorized });
  }

  async #authorize(http: HttpClient, refused: boolean): Promise<Record<string, string>> {
    const session = this.#session;
    if (session && !refused && Date.now() < (session.renewAt ?? Infinity)) return session.headers;
    // Requests that run side by side share one login.
    this.#loggingIn ??= this.#renew(http, refused).finally(() => (this.#loggingIn = undefined));
    try {
      this.#session = await this.#loggingIn;
      return this.#session.headers;
    } catch (error) {
      this.#session = undefined;
      throw asLoginFailure(error, this.origin);
    }
  }

  async #renew(http: HttpClient, refused: boolean): Promise<Session> {
    const refreshToken = refused ? undefined : this.#session?.refreshToken;
    const refreshed = refreshToken && (await oidcRefresh(http, refreshToken).catch(() => undefined));
    if (refreshed) return refreshed;
    const { base, login } = this.#access;
    const credential = await this.#access.credential(refused || !this.#session);
    if (login === "oidc") return oidcLogin(http, credential);
    if (login === "legacy" || !(await this.#offersOidc(http))) return legacyLogin(http, base, credential);
    try {
      return await oidcLogin(http, credential);
    } catch (unusable) {
      if (!(unusable instanceof OidcUnusable)) throw unusable;
      return legacyLogin(http, base, credential).catch((error: unknown) => {
        const { code, message, hint, details } = toFailure(error);
        throw new Failure(code, `${asSentence(message)} OIDC was tried first. ${unusable.message}`, hint, details);
      });
    }
  }

  async #offersOidc(http: HttpClient): Promise<boolean> {
    try {
      const { data } = await http.json(versionReply, { path: `${this.#access.base}/version` });
      return data.capabilities?.includes("OIDC_AUTH") ?? false;
    } catch (error) {
      if (toFailure(error).code === "unavailable") throw error;
      return false;
    }
  }
}

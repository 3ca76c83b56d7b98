import { z } from "zod";
import { Failure } from "../../../errors.js";
import type { HttpClient } from "../../../http/client.js";
import type { Instance } from "../../../instance/instance.js";
import { resolveOptional, resolveSecret } from "../../../secrets/reference.js";
import { registerSecret } from "../../../secrets/scrub.js";
import { conventionReference } from "../../../secrets/vault-convention.js";
import { type Credential, tailscaleSettings, type TailscaleSettings } from "../settings.js";

const tokenReply = z.object({ access_token: z.string().min(1), expires_in: z.number().default(3600) });

interface Token {
  value: string;
  renewAt: number;
}

/** Finds the credential and the tailnet's name, and keeps an OAuth token fresh. */
export class Login {
  /** How the last request was authorised. */
  method: "API key" | "OAuth client" | undefined;
  readonly #instance: Instance;
  readonly #settings: TailscaleSettings;
  readonly #http: HttpClient;
  #token: Token | undefined;
  #exchange: Promise<Token> | undefined;

  /** `http` sends no credential of its own. */
  constructor(instance: Instance, http: HttpClient) {
    this.#instance = instance;
    this.#settings = tailscaleSettings(instance);
    this.#http = http;
  }

  /** "-" is the credential's own tailnet. */
  async tailnet(): Promise<string> {
    const { tailnet, credential } = this.#settings;
    const reference = tailnet ?? conventionReference(this.#instance, "tailnet");
    const found = await resolveOptional(this.#instance, reference, { secret: false }).catch((error: unknown) => {
      // A credential from elsewhere works without Vault.
      if (credential && tailnet === undefined) return undefined;
      throw error;
    });
    if (tailnet !== undefined && found === undefined) {
      throw new Failure(
        "not_configured",
        `The name of the tailnet is read from ${tailnet}, which is empty or missing.`,
      );
    }
    return found ?? "-";
  }

  /** Whether this key is the credential in use. A Tailscale secret holds its key's id: `tskey-api-<id>-…`. */
  async isOwnKey(id: string): Promise<boolean> {
    const credential = await this.#credential(false);
    return "apiKey" in credential ? credential.apiKey.startsWith(`tskey-api-${id}-`) : credential.clientId === id;
  }

  /** Whether the API key in use starts with this text. Headscale lists its keys by how they start. */
  async keyStartsWith(prefix: string): Promise<boolean> {
    const credential = await this.#credential(false);
    return prefix !== "" && "apiKey" in credential && credential.apiKey.startsWith(prefix);
  }

  async headers(fresh: boolean): Promise<Record<string, string>> {
    const credential = await this.#credential(fresh);
    this.method = "apiKey" in credential ? "API key" : "OAuth client";
    if ("apiKey" in credential) return { authorization: `Bearer ${credential.apiKey}` };
    if (fresh || !this.#token || Date.now() >= this.#token.renewAt) {
      this.#exchange ??= this.#newToken(credential).finally(() => (this.#exchange = undefined));
      this.#token = await this.#exchange;
    }
    return { authorization: `Bearer ${this.#token.value}` };
  }

  async #newToken(client: { clientId: string; clientSecret: string }): Promise<Token> {
    const exchange = ({ clientId, clientSecret }: typeof client): Promise<z.output<typeof tokenReply>> => {
      const body = new URLSearchParams({
        grant_type: "client_credentials",
        client_id: clientId,
        client_secret: clientSecret,
      });
      return this.#http.json(tokenReply, { method: "POST", path: "/oauth/token", body, repeatable: true });
    };
    const reply = await exchange(client).catch(async (error: unknown) => {
      // The secret may have been rotated where it is kept.
      const now = error instanceof Failure && error.details.status === 401 ? await this.#credential(true) : client;
      if ("apiKey" in now || now.clientSecret === client.clientSecret) throw error;
      return exchange(now);
    });
    registerSecret(reply.access_token);
    return { value: reply.access_token, renewAt: Date.now() + reply.expires_in * 900 };
  }

  /** With its secrets resolved. */
  async #credential(fresh: boolean): Promise<Credential> {
    const [instance, { credential }] = [this.#instance, this.#settings];
    if (!credential) return this.#fromVault(fresh);
    if ("apiKey" in credential) return { apiKey: await resolveSecret(instance, credential.apiKey, { fresh }) };
    const clientId = await resolveOptional(instance, credential.clientId, { fresh, secret: false });
    if (!clientId)
      throw new Failure(
        "not_configured",
        `The OAuth client id is read from ${credential.clientId}, which is empty or missing.`,
      );
    return { clientId, clientSecret: await resolveSecret(instance, credential.clientSecret, { fresh }) };
  }

  async #fromVault(fresh: boolean): Promise<Credential> {
    const instance = this.#instance;
    const read = (key: string, options = {}): Promise<string | undefined> =>
      resolveOptional(instance, conventionReference(instance, key), { fresh, ...options });
    for (const prefix of this.#settings.flavor === "tailscale" ? ["oauth_", ""] : []) {
      const clientId = await read(`${prefix}client_id`, { secret: false });
      const clientSecret = clientId && (await read(`${prefix}client_secret`));
      if (clientId && clientSecret) return { clientId, clientSecret };
    }
    const apiKey = await read("api_key");
    if (apiKey) return { apiKey };
    const place = conventionReference(instance, "api_key");
    throw new Failure(
      "not_configured",
      `There is no credential for the tailnet${place ? `, and none is stored at ${place}` : ""}.`,
      "Set TAILSCALE_API_KEY, or TAILSCALE_OAUTH_CLIENT_ID and TAILSCALE_OAUTH_CLIENT_SECRET, or tailscale.apiKey in netwright.yaml.",
    );
  }
}

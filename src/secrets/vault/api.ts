import { setTimeout as sleep } from "node:timers/promises";
import nodeVault from "node-vault";
import { Agent, type Dispatcher, EnvHttpProxyAgent } from "undici";
import { z } from "zod";
import { errnoOf, Failure, messageOf } from "../../errors.js";
import { isLoopback } from "../../formats/address.js";
import { jsonIn } from "../../formats/data.js";
import { readText } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { LIMITS } from "../../limits.js";
import { scrubText } from "../scrub.js";
import { encodePath } from "./path.js";
import type { VaultSettings } from "./settings.js";

export interface VaultRequest {
  method?: "GET" | "POST";
  /** Below `/v1/`, not yet escaped. */
  path: string;
  token?: string;
  json?: object;
  /** In place of `vault.timeout`. */
  timeoutMs?: number;
}

/** What node-vault hands to its transport. */
interface Outgoing {
  method: string;
  uri: string;
  headers: Record<string, string>;
  json?: object;
  timeout?: number;
}

/** A standby node answers 412 until it has caught up with a new token or secret. */
const CATCH_UP_WAITS_MS = [100, 200, 400, 800];

const refusal = z.object({ response: z.object({ statusCode: z.int() }) });

/** The HTTP status behind an error of `VaultApi`; undefined when Vault did not answer. */
export function statusOf(error: unknown): unknown {
  return error instanceof Failure ? error.details.status : undefined;
}

/**
 * node-vault, held to strict rules. Its own transport follows redirects with the token, sends loopback requests to
 * `http_proxy`, never times out, and stops verifying certificates for `VAULT_SKIP_VERIFY=false`, so it gets ours.
 * Its errors and its debug log hold credentials, so neither gets out.
 */
export class VaultApi {
  readonly #instance: Instance;
  readonly #settings: VaultSettings;
  readonly #client: nodeVault.client;
  #dispatcher: Dispatcher | undefined;

  constructor(instance: Instance, settings: VaultSettings) {
    this.#instance = instance;
    this.#settings = settings;
    this.#client = nodeVault({
      endpoint: settings.address,
      debug: () => undefined,
      "request-promise": { defaults: () => (outgoing: Outgoing) => this.#send(outgoing) },
    });
    // It fills empty options from the environment, which may be meant for another Vault.
    Object.assign(this.#client, { token: "", pathPrefix: "", namespace: settings.namespace });
  }

  async call<T>(schema: z.ZodType<T>, request: VaultRequest): Promise<T> {
    const { method = "GET", path, token, json, timeoutMs: timeout } = request;
    const headers = token ? { "X-Vault-Token": token } : {};
    const body: unknown = await this.#client
      .request({ method, path: `/${encodePath(path)}`, headers, json, timeout })
      .catch((error: unknown) => Promise.reject(this.#failure(error, `${method} ${path}`)));
    const result = schema.safeParse(body);
    if (result.success) return result.data;
    const message = `${this.#settings.address} sent a reply to ${method} ${path} that is not in Vault's format.`;
    throw new Failure("upstream_error", message, "Check Vault's address.");
  }

  async #connect(): Promise<Dispatcher> {
    const { address, ca: caFile } = this.#settings;
    const ca = caFile === undefined ? undefined : (await readText(this.#instance.path(caFile)))?.text;
    if (caFile !== undefined && !ca?.includes("BEGIN CERTIFICATE")) {
      const message = `Vault's CA file ${this.#instance.path(caFile)} is missing or holds no PEM certificate.`;
      throw new Failure("not_configured", message, "Correct vault.ca in netwright.yaml, or VAULT_CACERT.");
    }
    // As in Vault's own client, an intermediate CA is enough.
    const tls = { ca, allowPartialTrustChain: ca !== undefined };
    const options = { connect: tls, maxResponseSize: LIMITS.responseBytes };
    const { protocol, hostname } = new URL(address);
    const direct = protocol === "http:" || isLoopback(hostname);
    return direct ? new Agent(options) : new EnvHttpProxyAgent({ ...options, requestTls: tls });
  }

  async #send({ method, uri, headers, json, timeout = this.#settings.timeoutMs }: Outgoing): Promise<object> {
    const { origin, pathname: path } = new URL(uri);
    this.#dispatcher ??= await this.#connect();
    for (let attempt = 0; ; attempt++) {
      const reply = await this.#dispatcher.request({
        origin,
        path,
        method,
        headers: { ...headers, "X-Vault-Request": "true", ...(json && { "content-type": "application/json" }) },
        body: json && JSON.stringify(json),
        signal: AbortSignal.timeout(timeout),
      });
      const body = jsonIn(await reply.body.text());
      const wait = reply.statusCode === 412 ? CATCH_UP_WAITS_MS[attempt] : undefined;
      if (wait === undefined) return { statusCode: reply.statusCode, body, request: { path: "" } };
      await sleep(wait);
    }
  }

  #failure(error: unknown, what: string): Failure {
    if (error instanceof Failure) return error;
    const { address, timeoutMs } = this.#settings;
    // Scrubbed before it is cut, since half a secret would no longer be recognised.
    const said = scrubText(messageOf(error) || (errnoOf(error) ?? ""))
      .replace(/^1 error occurred:\s+\* |^Status \d+$/, "")
      .replace(/\s+/g, " ")
      .slice(0, 300)
      .replace(/[. ]+$/, "");
    const status = refusal.safeParse(error).data?.response.statusCode;
    if (status === undefined) {
      const timedOut = error instanceof Error && error.name === "TimeoutError";
      const hint = /certificate/i.test(said)
        ? "Set vault.ca in netwright.yaml, or VAULT_CACERT, to the CA that signed Vault's certificate."
        : "Check that Vault runs at that address.";
      const reason = timedOut ? `no answer within ${timeoutMs} ms` : said;
      return new Failure("unavailable", `Cannot reach Vault at ${address}: ${reason}.`, hint);
    }
    if (status >= 300 && status < 400) {
      const message = `Vault answered ${what} with a redirect (${status}), which is never followed.`;
      return new Failure("upstream_error", message, "Set its address to the active node or its load balancer.", {
        status,
      });
    }
    const hint = /sealed/i.test(said) ? "Unseal Vault." : undefined;
    const code = status === 412 || status === 429 || status >= 500 ? "unavailable" : "upstream_error";
    return new Failure(code, `Vault answered ${status} to ${what}${said && `: ${said}`}.`, hint, { status });
  }
}

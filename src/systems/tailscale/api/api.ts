import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { apiPath } from "../../../http/api-path.js";
import { HttpClient, type HttpRequest, type HttpResponse } from "../../../http/client.js";
import { perInstance } from "../../../instance/per-instance.js";
import { tailscaleSettings } from "../settings.js";
import { Login } from "./login.js";
import { explainRefusal, withTagHint } from "./refusal.js";

/** The tailnet's name may be in Vault, so it is filled in when the request is sent. `apiPath` escapes braces. */
const TAILNET = "/tailnet/{tailnet}";

/** Like `apiPath`, below the configured tailnet. */
export function tailnetPath(literals: TemplateStringsArray, ...values: string[]): string {
  return TAILNET + apiPath(literals, ...values);
}

/** A reply that is passed on as it is. */
export const anyObject = z.record(z.string(), z.unknown());

/** Go sends an empty list as null. A reply that has no list at all says nothing about what exists. */
export function requiredList<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z
    .array(item)
    .nullable()
    .transform((items) => items ?? []);
}

const connectionOf = perInstance((instance) => {
  const { flavor, apiUrl, timeoutMs } = tailscaleSettings(instance);
  const [name, version] = flavor === "headscale" ? ["Headscale", "v1"] : ["Tailscale", "v2"];
  const options = { name, baseUrl: `${apiUrl}/api/${version}`, timeoutMs, explain: explainRefusal };
  const login = new Login(instance, new HttpClient(options));
  const http = new HttpClient({ ...options, authorize: (fresh) => login.headers(fresh) });
  return { login, http, site: new HttpClient({ ...options, baseUrl: apiUrl }) };
});

/** The REST API of the configured back end, for the length of one call. */
export class Api {
  readonly login: Login;
  readonly #http: HttpClient;
  readonly #site: HttpClient;
  readonly #signal: AbortSignal | undefined;

  constructor({ instance, signal }: Pick<Context, "instance" | "signal">) {
    const { login, http, site } = connectionOf(instance);
    this.login = login;
    this.#http = http;
    this.#site = site;
    this.#signal = signal;
  }

  async request({ path, ...request }: HttpRequest): Promise<HttpResponse> {
    const whole = path.startsWith(TAILNET)
      ? apiPath`/tailnet/${await this.login.tailnet()}` + path.slice(TAILNET.length)
      : path;
    return this.#http.request({ ...request, path: whole, signal: this.#signal }).catch((error: unknown) => {
      throw withTagHint(error, this.login.method);
    });
  }

  /** A page of the server outside its API. No credential is sent. */
  publicPage<T>(schema: z.ZodType<T>, path: string): Promise<T> {
    return this.#site.json(schema, { path, signal: this.#signal });
  }

  async json<T>(schema: z.ZodType<T>, request: HttpRequest): Promise<T> {
    return this.#http.parse(schema, await this.request(request));
  }

  get<T>(schema: z.ZodType<T>, path: string, query?: HttpRequest["query"]): Promise<T> {
    return this.json(schema, { path, query });
  }

  /** Null when there is no such object. */
  async find<T>(schema: z.ZodType<T>, path: string, query?: HttpRequest["query"]): Promise<T | null> {
    const response = await this.request({ path, query, accept: [404] });
    return response.status === 404 ? null : this.#http.parse(schema, response);
  }

  /** The list that a reply holds under `key`. */
  async list<T>(item: z.ZodType<T>, key: string, path: string, query?: HttpRequest["query"]): Promise<T[]> {
    return (await this.get(z.object({ [key]: requiredList(item) }), path, query))[key] ?? [];
  }

  async send(method: HttpRequest["method"], path: string, json?: unknown): Promise<void> {
    await this.request({ method, path, json });
  }

  /** A PUT that replaces an object, and sends back those of its present fields that are not among `known`. */
  async replace(path: string, fields: object, known: readonly string[]): Promise<void> {
    const unknown = Object.entries((await this.find(anyObject, path)) ?? {}).filter(([key]) => !known.includes(key));
    await this.send("PUT", path, { ...Object.fromEntries(unknown), ...fields });
  }
}

import { setTimeout as sleep } from "node:timers/promises";
import type { ConnectionOptions } from "node:tls";
import type { Dispatcher } from "undici";
import type { z } from "zod";
import { type ErrorCode, errnoOf, Failure, messageOf } from "../errors.js";
import { isLoopback } from "../formats/address.js";
import { describePath } from "../formats/data.js";
import { LIMITS } from "../limits.js";
import { maskUrlPasswords } from "../secrets/mask.js";
import { scrubText } from "../secrets/scrub.js";

export interface HttpClientOptions {
  /** What errors call the other side: "Tailscale". */
  name: string;
  baseUrl: string;
  timeoutMs?: number;
  /** A private CA or a client certificate. */
  tls?: Pick<ConnectionOptions, "ca" | "cert" | "key" | "checkServerIdentity" | "servername">;
  socketPath?: string;
  headers?: Record<string, string>;
  /** The credential headers. After a 401 it is asked once more, with `fresh` set. */
  authorize?(fresh: boolean): Promise<Record<string, string>>;
  /** The reason in an error reply. Without it the start of the body is shown. */
  explain?(response: HttpResponse): string | undefined;
}

export interface HttpRequest {
  method?: "GET" | "HEAD" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Appended to the base URL. Build it with `apiPath`. */
  path: string;
  query?: Record<string, string | number | boolean | readonly string[] | undefined>;
  headers?: Record<string, string>;
  json?: unknown;
  body?: string | URLSearchParams;
  /** Statuses outside 2xx to return instead of throwing. */
  accept?: readonly number[];
  /** Sending it twice does no harm. True by default for GET and HEAD alone. */
  repeatable?: boolean;
  signal?: AbortSignal;
}

export interface HttpResponse {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  bytes: Buffer;
  text: string;
}

/** An error reply. `reason` holds the other side's own words, without ours around them. */
export class Refusal extends Failure {
  reason = "";
}

/** What the other side gave as its reason, or "" for any other error. Decide by this, never by the message. */
export function reasonGiven(error: unknown): string {
  return error instanceof Refusal ? error.reason : "";
}

const ATTEMPTS = 4;
const LONGEST_WAIT_MS = 30_000;
const STATUS_CODES: Record<number, ErrorCode> = {
  400: "invalid_input",
  404: "not_found",
  409: "conflict",
  412: "conflict",
  413: "too_large",
  422: "invalid_input",
  429: "unavailable",
  502: "unavailable",
  503: "unavailable",
  504: "unavailable",
};

function retryAfterMs({ headers }: HttpResponse): number | undefined {
  const value = String(headers["retry-after"]);
  const wait = /^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now();
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}

async function readWhole(reply: Dispatcher.ResponseData): Promise<HttpResponse> {
  const bytes = Buffer.from(await reply.body.arrayBuffer());
  return { status: reply.statusCode, headers: reply.headers, bytes, text: bytes.toString() };
}

const NEVER_SENT = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$|CERT|SIGNATURE/;

/** Whether a request that failed like this may have been carried out all the same. */
export function mayHaveArrived({ code, details }: Failure): boolean {
  if (details.retried) return true;
  // A Ziti follower answers 429 when the leader is slow, and the leader carries the request out.
  if (typeof details.status === "number") return details.status >= 500 || details.status === 429;
  return "errno" in details ? !NEVER_SENT.test(String(details.errno)) : code === "upstream_error";
}

/**
 * The client for every outside API. It never follows a redirect, so no credential leaves the configured origin.
 * A reply outside 2xx throws a `Failure` whose `details.status` is the status; so does no reply, without one.
 */
export class HttpClient {
  readonly #options: HttpClientOptions;
  readonly #base: URL;
  #dispatcher: Promise<Dispatcher> | undefined;

  constructor(options: HttpClientOptions) {
    const base = URL.parse(options.baseUrl);
    if (!base || !/^https?:$/.test(base.protocol)) {
      throw new Failure("not_configured", `The address of ${options.name} must be an http:// or https:// URL.`);
    }
    this.#options = options;
    this.#base = base;
  }

  async request(request: HttpRequest): Promise<HttpResponse> {
    const repeatable = request.repeatable ?? ["GET", "HEAD"].includes(request.method ?? "GET");
    let credentials = await this.#options.authorize?.(false);
    let refreshed = false;
    let retried = false;
    const marked = (failure: Failure): Failure => {
      if (retried && !["GET", "HEAD"].includes(request.method ?? "GET")) failure.details.retried = true;
      return failure;
    };
    for (let attempt = 1; ; attempt++) {
      const backoff = 200 * 2 ** (attempt - 1);
      const mayRetry = attempt < ATTEMPTS;
      let response: HttpResponse;
      try {
        response = await this.#send(request, credentials);
      } catch (error) {
        const cut = ["ECONNRESET", "EPIPE", "UND_ERR_SOCKET"].includes(errnoOf(error) ?? "");
        if (!(cut && repeatable && mayRetry)) throw marked(this.#unreachable(error));
        retried = true;
        await sleep(backoff, undefined, { signal: request.signal });
        continue;
      }
      const { status } = response;
      if ((status >= 200 && status < 300) || request.accept?.includes(status)) return response;
      if (status === 401 && this.#options.authorize && !refreshed) {
        refreshed = true;
        credentials = await this.#options.authorize(true);
        continue;
      }
      // A 429 asks for the request again. If the first was carried out all the same, the write path finds that out.
      const passing = status === 429 || (repeatable && [502, 503, 504].includes(status));
      const wait = retryAfterMs(response) ?? backoff;
      if (!passing || !mayRetry || wait > LONGEST_WAIT_MS) throw marked(this.#refused(request, response));
      retried = true;
      await sleep(wait, undefined, { signal: request.signal });
    }
  }

  /** The body of a reply that has no end. It is asked for once, and fails after `silenceMs` without a byte. */
  async stream(request: HttpRequest, silenceMs: number): Promise<AsyncIterable<Buffer>> {
    const limits = { headersTimeout: this.#timeoutMs, bodyTimeout: silenceMs };
    const reply = await this.#dispatch(request, await this.#options.authorize?.(false), limits).catch(
      (error: unknown) => {
        throw this.#unreachable(error);
      },
    );
    if (reply.statusCode !== 200) throw this.#refused(request, await readWhole(reply));
    return reply.body;
  }

  async json<T>(schema: z.ZodType<T>, request: HttpRequest): Promise<T> {
    return this.parse(schema, await this.request(request));
  }

  /** The JSON of a reply; an empty body is null. */
  parse<T>(schema: z.ZodType<T>, { text }: HttpResponse): T {
    let data: unknown;
    try {
      data = text.trim() === "" ? null : JSON.parse(text);
    } catch {
      throw new Failure(
        "upstream_error",
        `${this.#options.name} did not answer in JSON.`,
        "Check that its URL in the settings leads to its API.",
      );
    }
    const result = schema.safeParse(data);
    if (result.success) return result.data;
    const [issue] = result.error.issues;
    const place = describePath(issue?.path ?? []) || "the top level";
    throw new Failure(
      "upstream_error",
      `${this.#options.name} sent an unexpected reply at ${place}: ${issue?.message}.`,
    );
  }

  async #connect(): Promise<Dispatcher> {
    // Bundled, a CommonJS module that is imported on demand has only a default export.
    const { Agent, EnvHttpProxyAgent } = (await import("undici")).default;
    const { tls, socketPath } = this.#options;
    const settings = { connect: { ...tls, socketPath }, maxResponseSize: LIMITS.responseBytes };
    // A proxy would read the credentials of a plain HTTP request.
    const direct = socketPath || this.#base.protocol === "http:" || isLoopback(this.#base.hostname);
    return direct ? new Agent(settings) : new EnvHttpProxyAgent({ ...settings, requestTls: tls });
  }

  async #send(request: HttpRequest, credentials: Record<string, string> | undefined): Promise<HttpResponse> {
    const timeout = AbortSignal.timeout(this.#timeoutMs);
    const signal = request.signal ? AbortSignal.any([request.signal, timeout]) : timeout;
    return readWhole(await this.#dispatch({ ...request, signal }, credentials));
  }

  async #dispatch(
    request: HttpRequest,
    credentials: Record<string, string> | undefined,
    limits?: Pick<Dispatcher.RequestOptions, "headersTimeout" | "bodyTimeout">,
  ): Promise<Dispatcher.ResponseData> {
    const query = new URLSearchParams();
    for (const [name, value] of Object.entries(request.query ?? {})) {
      for (const item of [value ?? []].flat()) query.append(name, String(item));
    }
    const json = request.json === undefined ? undefined : JSON.stringify(request.json);
    const headers = new Map<string, string>();
    if (json) headers.set("content-type", "application/json");
    if (request.body instanceof URLSearchParams) headers.set("content-type", "application/x-www-form-urlencoded");
    for (const source of [{ "user-agent": "netwright" }, this.#options.headers, credentials, request.headers]) {
      for (const [name, value] of Object.entries(source ?? {})) headers.set(name.toLowerCase(), value);
    }
    const dispatcher = await (this.#dispatcher ??= this.#connect());
    return dispatcher.request({
      origin: this.#base.origin,
      path:
        (this.#base.pathname.replace(/\/$/, "") + request.path || "/") + (query.size > 0 ? `?${query.toString()}` : ""),
      method: request.method ?? "GET",
      headers: Object.fromEntries(headers),
      body: json ?? request.body?.toString(),
      signal: request.signal,
      ...limits,
    });
  }

  get #timeoutMs(): number {
    return this.#options.timeoutMs ?? 30_000;
  }

  #unreachable(error: unknown): Failure {
    const { name, socketPath } = this.#options;
    const errno = errnoOf(error);
    if (errno === "UND_ERR_RES_EXCEEDED_MAX_SIZE") {
      return new Failure("too_large", `${name} sent more than ${LIMITS.responseBytes} bytes.`);
    }
    const timedOut = error instanceof Error && error.name === "TimeoutError";
    const reason = timedOut ? `no answer within ${this.#timeoutMs} ms` : messageOf(error) || errno;
    const message = `Cannot reach ${name} at ${socketPath ?? this.#base.origin}: ${reason}.`;
    return new Failure("unavailable", message, undefined, { errno });
  }

  #refused(request: HttpRequest, response: HttpResponse): Failure {
    const { status } = response;
    const redirect = status >= 300 && status < 400;
    // Scrubbed before it is cut, since half a secret would no longer be recognised.
    const said = maskUrlPasswords(scrubText(this.#options.explain?.(response) ?? response.text));
    const reason = redirect ? "a redirect, which is never followed" : said.trim().slice(0, 600);
    const wait = retryAfterMs(response);
    const hint =
      status === 401 || status === 403
        ? "Check that the configured credential is valid and has permission for this request."
        : wait === undefined
          ? undefined
          : `Try again in ${Math.ceil(wait / 1000)} s.`;
    const message = `${this.#options.name} answered ${status} to ${request.method ?? "GET"} ${request.path}`;
    const code = STATUS_CODES[status] ?? "upstream_error";
    return Object.assign(new Refusal(code, `${message}${reason ? `: ${reason}` : "."}`, hint, { status }), { reason });
  }
}

import { AsyncLocalStorage } from "node:async_hooks";
import { hostname } from "node:os";
import { unescape } from "node:querystring";
import { messageOf } from "../errors.js";
import { randomHex } from "../formats/digest.js";
import { HttpClient } from "../http/client.js";
import { requireText } from "../instance/files.js";
import type { Environment } from "../instance/instance.js";
import { VERSION } from "../instance/package.js";
import { isSecretName } from "../secrets/mask.js";
import { logLine, registerSecret, scrubbedJson } from "../secrets/scrub.js";

// OTLP over HTTP in its JSON encoding. The current official exporters need Node 22.

export type Attributes = Record<string, string | undefined>;

const BATCH_MS = 1000;
const MOST_QUEUED = 2048;
const SPAN_KIND_SERVER = 2;
const STATUS_ERROR = 2;
const SEVERITY_INFO = 9;

const ENVELOPES = {
  traces: ["resourceSpans", "scopeSpans", "spans"],
  logs: ["resourceLogs", "scopeLogs", "logRecords"],
} as const;

/** `a=1,b=2`, percent-encoded. */
function parsePairs(text = ""): Record<string, string> {
  const pairs = text.split(",").flatMap((pair): [string, string][] => {
    const [, key, value = ""] = /^\s*([^=\s]+)\s*=(.*)$/.exec(pair) ?? [];
    return key ? [[key, unescape(value.trim())]] : [];
  });
  return Object.fromEntries(pairs);
}

function encode(attributes: Attributes): object[] {
  return Object.entries(attributes).flatMap(([key, value]) => (value ? [{ key, value: { stringValue: value } }] : []));
}

const nowNanos = (): string => `${Math.round((performance.timeOrigin + performance.now()) * 1000)}000`;

/** The queue of one signal. A collector that is down costs one warning and the records, never a tool call. */
class Channel {
  readonly #env: Environment;
  readonly #signal: keyof typeof ENVELOPES;
  #queue: object[] = [];
  #sending = Promise.resolve();
  #client: HttpClient | undefined;
  #warned = false;

  constructor(env: Environment, signal: keyof typeof ENVELOPES) {
    this.#env = env;
    this.#signal = signal;
  }

  add(item: object): void {
    const off = this.#env[`OTEL_${this.#signal.toUpperCase()}_EXPORTER`] === "none" || !this.#setting("ENDPOINT");
    if (off || this.#queue.length >= MOST_QUEUED) return;
    if (this.#queue.push(item) === 1) setTimeout(() => void this.flush(), BATCH_MS).unref();
  }

  flush(): Promise<void> {
    return (this.#sending = this.#sending
      .then(() => this.#send(this.#queue.splice(0)))
      .catch((error: unknown) => {
        if (!this.#warned) logLine(`Telemetry (${this.#signal}) is being dropped: ${messageOf(error)}`);
        this.#warned = true;
      }));
  }

  #own(name: string): string | undefined {
    return this.#env[`OTEL_EXPORTER_OTLP_${this.#signal.toUpperCase()}_${name}`];
  }

  #setting(name: string): string | undefined {
    return this.#own(name) || this.#env[`OTEL_EXPORTER_OTLP_${name}`];
  }

  async #connect(): Promise<HttpClient> {
    if (this.#setting("PROTOCOL") === "grpc") throw new Error("gRPC is not supported; use the collector's HTTP port.");
    const headers = parsePairs(this.#setting("HEADERS"));
    for (const [name, value] of Object.entries(headers)) if (isSecretName(name)) registerSecret(value);
    const files = ["CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"].map((name) => this.#setting(name));
    const [ca, cert, key] = await Promise.all(files.map(async (path) => (path ? requireText(path) : undefined)));
    return new HttpClient({
      name: "the OpenTelemetry collector",
      baseUrl: this.#own("ENDPOINT") || `${this.#setting("ENDPOINT")?.replace(/\/$/, "")}/v1/${this.#signal}`,
      timeoutMs: Number(this.#setting("TIMEOUT")) || 10_000,
      headers: { ...headers, "content-type": "application/json" },
      tls: { ca, cert, key },
    });
  }

  async #send(items: object[]): Promise<void> {
    if (items.length === 0) return;
    const { OTEL_RESOURCE_ATTRIBUTES: given, OTEL_SERVICE_NAME: service } = this.#env;
    const attributes = encode({
      "service.name": "netwright",
      "service.version": VERSION,
      "host.name": hostname(),
      ...parsePairs(given),
      ...(service ? { "service.name": service } : {}),
    });
    const [resources, scopes, records] = ENVELOPES[this.#signal];
    const scope = { name: "netwright", version: VERSION };
    const body = { [resources]: [{ resource: { attributes }, [scopes]: [{ scope, [records]: items }] }] };
    this.#client ??= await this.#connect();
    await this.#client.request({ method: "POST", path: "", body: scrubbedJson(body) });
  }
}

export class Exporter {
  readonly #traces: Channel;
  readonly #logs: Channel;
  readonly #current = new AsyncLocalStorage<{ traceId: string; spanId: string }>();

  constructor(env: Environment) {
    this.#traces = new Channel(env, "traces");
    this.#logs = new Channel(env, "logs");
    process.once("beforeExit", () => void this.flush());
  }

  async span<T extends { failure?: { code: string } }>(
    name: string,
    attributes: Attributes,
    work: () => Promise<T>,
  ): Promise<T> {
    const ids = { traceId: randomHex(16), spanId: randomHex(8) };
    const startTimeUnixNano = nowNanos();
    const result = await this.#current.run(ids, work);
    this.#traces.add({
      ...ids,
      name,
      kind: SPAN_KIND_SERVER,
      startTimeUnixNano,
      endTimeUnixNano: nowNanos(),
      attributes: encode({ ...attributes, "error.type": result.failure?.code }),
      status: result.failure && { code: STATUS_ERROR },
    });
    return result;
  }

  log(line: string, attributes: Attributes): void {
    this.#logs.add({
      ...this.#current.getStore(),
      timeUnixNano: nowNanos(),
      severityNumber: SEVERITY_INFO,
      body: { stringValue: line },
      attributes: encode(attributes),
    });
  }

  async flush(): Promise<void> {
    await Promise.all([this.#traces.flush(), this.#logs.flush()]);
  }
}

import { type Duplex, PassThrough } from "node:stream";
import type { Dispatcher } from "undici";
import { errnoOf } from "../../errors.js";
import { explain } from "../explanations.js";
import type { Backend } from "./backends.js";
import type { Exchange } from "./exchange.js";
import { responseHead } from "./headers.js";

export interface Outgoing {
  /** In the order in which to try them. */
  backends: readonly Backend[];
  path: string;
  headers: string[];
  /** "stream" is the request's own body, not yet read. */
  body: Buffer | "stream" | null;
  upgrade: string | undefined;
  timeout: { text: string; ms: number };
}

const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS"]);
const CUT_CONNECTION = new Set(["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"]);
const CAUSES: Record<string, string> = {
  ECONNREFUSED: "nothing is listening there",
  ENOTFOUND: "its name does not resolve",
  UND_ERR_CONNECT_TIMEOUT: "connecting timed out",
  UND_ERR_SOCKET: "it closed the connection",
  ECONNRESET: "it closed the connection",
};

/**
 * Carries one request to a backend and its answer back, with backpressure both ways. It uses undici's raw callbacks,
 * which keep the order and case of headers and build no object from them.
 */
export class Forwarding implements Dispatcher.DispatchHandler {
  readonly #exchange: Exchange;
  readonly #outgoing: Outgoing;
  #attempt = 0;
  #sent = false;
  #repeated = false;
  #upload: PassThrough | undefined;
  #length: number | undefined;
  #resume: (() => void) | undefined;

  constructor(exchange: Exchange, outgoing: Outgoing) {
    this.#exchange = exchange;
    this.#outgoing = outgoing;
  }

  send(): void {
    const { backends, path, headers, body, upgrade, timeout } = this.#outgoing;
    const backend = backends[this.#attempt];
    if (!backend) return;
    this.#sent = false;
    // undici destroys the body of a request that fails, and the client's own must survive for the next target.
    if (body === "stream") this.#upload = new PassThrough().on("error", () => undefined);
    const options = {
      method: this.#exchange.method,
      path,
      headers,
      body: body === "stream" ? this.#upload : body,
      upgrade,
      headersTimeout: timeout.ms,
      servername: backend.servername,
    };
    backend.pool.dispatch(options, this);
  }

  onConnect(abort: () => void): void {
    const exchange = this.#exchange;
    if (exchange.ended) return abort();
    this.#sent = true;
    exchange.cancel = abort;
    if (!this.#upload) return;
    exchange.request.pipe(this.#upload);
    exchange.request.on("data", (chunk: Buffer) => (exchange.bytesUp += chunk.length));
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    if (status < 200) return true;
    const exchange = this.#exchange;
    const { headers, length } = responseHead(raw);
    exchange.response.writeHead(status, headers);
    exchange.status = status;
    this.#length = length;
    this.#resume = resume;
    // Node holds headers back until the first byte of the body, which an event stream may send much later.
    if (length === undefined) queueMicrotask(() => this.#flushIfIdle());
    return true;
  }

  #flushIfIdle(): void {
    const { ended, bytesDown, response } = this.#exchange;
    if (!ended && bytesDown === 0) response.flushHeaders?.();
  }

  onData(chunk: Buffer): boolean {
    const exchange = this.#exchange;
    exchange.bytesDown += chunk.length;
    if (exchange.bytesDown === this.#length) {
      exchange.end();
      exchange.response.end(chunk);
      return true;
    }
    if (exchange.response.write(chunk)) return true;
    if (this.#resume) exchange.response.on("drain", this.#resume);
    this.#resume = undefined;
    return false;
  }

  onComplete(): void {
    const exchange = this.#exchange;
    this.#discardUpload();
    if (exchange.ended) return;
    exchange.end();
    exchange.response.end();
  }

  /** A backend may answer before it has read the body; the client can only read that answer once it has sent it. */
  #discardUpload(): void {
    if (this.#upload) this.#exchange.request.unpipe(this.#upload).resume();
  }

  onUpgrade(status: number, raw: Buffer[] | string[] | null, backend: Duplex): void {
    const exchange = this.#exchange;
    const client = exchange.request.socket;
    const lines = (raw ?? []).map((part, index) => part.toString("latin1") + (index % 2 === 0 ? ": " : "\r\n"));
    client.write(`HTTP/1.1 ${status} Switching Protocols\r\n${lines.join("")}\r\n`, "latin1");
    exchange.status = status;
    exchange.cancel = undefined;
    backend.on("error", () => client.destroy()).on("close", () => client.destroySoon());
    client.prependListener("close", () => {
      exchange.end();
      backend.destroy();
    });
    client.pipe(backend).pipe(client);
    client.on("data", (chunk: Buffer) => (exchange.bytesUp += chunk.length));
    backend.on("data", (chunk: Buffer) => (exchange.bytesDown += chunk.length));
  }

  /** Whether the request can be sent again without the risk that it takes effect twice. */
  #prepareRetry(code: string): boolean {
    const { backends, body } = this.#outgoing;
    if (!this.#sent) {
      backends[this.#attempt]?.markDown();
      if (this.#attempt + 1 === backends.length) return false;
      this.#attempt++;
      return true;
    }
    // A backend may close an idle connection just as it is used again.
    const { method, response } = this.#exchange;
    const safe = body === null && SAFE_METHODS.has(method) && !response.headersSent;
    if (this.#repeated || !safe || !CUT_CONNECTION.has(code)) return false;
    this.#repeated = true;
    return true;
  }

  onError(error: Error): void {
    const exchange = this.#exchange;
    const code = errnoOf(error) ?? "";
    if (exchange.ended) return this.#discardUpload();
    if (code === "UND_ERR_INVALID_ARG") return exchange.refuse(400, `It cannot be forwarded: ${error.message}.`);
    // Not from inside undici's own handling of the failure, which would fail the new request too.
    if (this.#prepareRetry(code)) return void setImmediate(() => this.send());
    this.#discardUpload();
    const { backends, timeout } = this.#outgoing;
    const tried = backends.slice(this.#sent ? this.#attempt : 0, this.#attempt + 1);
    const targets = tried.map(({ address }) => address).join(", ");
    if (code === "UND_ERR_HEADERS_TIMEOUT") exchange.refuse(504, explain.timedOut(targets, timeout.text));
    else if (exchange.response.headersSent) exchange.refuse(502, `${targets} broke off its answer.`);
    else exchange.refuse(502, explain.unreachable(targets, CAUSES[code] ?? error.message.trim()));
  }
}

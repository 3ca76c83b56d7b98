import type { IncomingMessage, OutgoingHttpHeaders } from "node:http";
import type { Http2ServerRequest } from "node:http2";
import type { Socket } from "node:net";
import type { Visit } from "../engine.js";
import { explanationPage, PAGE_HEADERS } from "../explanations.js";
import { headersForHttp2 } from "./headers.js";

export type Request = IncomingMessage | Http2ServerRequest;

/** What the responses of HTTP/1.1 and HTTP/2 have in common. */
export interface Response {
  readonly headersSent: boolean;
  readonly writableFinished: boolean;
  readonly socket: object | null;
  /** Both take an object, or names and values in turn. */
  writeHead(status: number, headers?: object): unknown;
  writeContinue(): unknown;
  getHeaderNames(): string[];
  removeHeader(name: string): void;
  flushHeaders?(): void;
  write(data: Buffer | string, encoding: "latin1", onWritten?: () => void): boolean;
  end(): unknown;
  end(chunk: Uint8Array): unknown;
  end(data: Buffer | string, encoding: "latin1", onWritten?: () => void): unknown;
  destroy(error?: Error): unknown;
  on(event: "close" | "drain", listener: () => void): unknown;
}

/** Is shown the reply as it goes to the client. */
export interface ReplyObserver {
  onHead(headers: readonly string[]): void;
  onBody(chunk: Buffer): void;
  onEnd(): void;
}

/** nginx's status for a client that left before the answer began. */
const CLIENT_LEFT = 499;
export const SWITCHED = 101;
const LAST_ANSWER_MS = 500;
const LINGER_MS = 10_000;

/** Closing a socket with unread data resets it, and a client that is still sending would lose the answer. */
export function closeAfterClient(socket: Socket): void {
  const tooLong = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  socket.end().once("close", () => clearTimeout(tooLong));
}

/** One request from its arrival to its line in the log. */
export class Exchange implements Visit {
  readonly startedAt = Date.now();
  readonly method: string;
  readonly rawHeaders: readonly string[];
  readonly request: Request;
  readonly response: Response;
  host = "";
  publicHost: string | undefined;
  client: string | undefined;
  guest: string | undefined;
  url: string;
  service: string | undefined;
  id: string | undefined;
  status = CLIENT_LEFT;
  latencyMs = 0;
  bytesUp = 0;
  bytesDown = 0;
  error: string | undefined;
  ended = false;
  /** Its place among the open requests, while it is one. */
  position: number | undefined;
  hasBody = false;
  /** The client holds its body back until it is sent a 100 Continue. */
  expectsContinue = false;
  observer: ReplyObserver | undefined;
  /** Stops the backend's work when the client leaves. */
  cancel: (() => void) | undefined;
  onEnd: (() => void) | undefined;
  #cutAfterHead: string | undefined;
  readonly #began = performance.now();
  readonly #record: (exchange: Exchange) => void;

  constructor(request: Request, response: Response, record: (exchange: Exchange) => void) {
    this.request = request;
    this.response = response;
    this.method = request.method ?? "GET";
    this.url = request.url ?? "";
    this.rawHeaders = request.rawHeaders;
    this.#record = record;
    const onLeft = (): void => {
      if (this.ended) return;
      this.end("The client closed the connection.");
      this.cancel?.();
    };
    response.on("close", onLeft);
    if (response.socket) return;
    // A pipelined response has no socket until its turn, and is not told when the connection closes before that.
    const socket = request.socket.setMaxListeners(0).on("close", onLeft);
    response.on("close", () => socket.off("close", onLeft));
  }

  askForBody(): void {
    if (this.expectsContinue && !this.ended && !this.response.headersSent) this.response.writeContinue();
    this.expectsContinue = false;
  }

  /** `headers` are names and values in turn. */
  writeHead(status: number, headers: string[]): void {
    const overHttp2 = "stream" in this.request;
    if (overHttp2 && status > 599) throw new Error(`its status ${status} cannot be sent over HTTP/2`);
    this.response.writeHead(status, overHttp2 ? headersForHttp2(status, headers) : headers);
    this.status = status;
    this.observer?.onHead(headers);
    const explanation = this.#cutAfterHead;
    if (explanation !== undefined) setTimeout(() => this.cut(explanation), LAST_ANSWER_MS).unref();
  }

  countReply(chunk: Buffer): void {
    this.bytesDown += chunk.length;
    this.observer?.onBody(chunk);
  }

  /** Called before the last byte is sent, so that a client which has the answer finds the request in the log. */
  end(error?: string): void {
    if (this.ended) return;
    this.ended = true;
    this.error = error;
    this.latencyMs = performance.now() - this.#began;
    const { request } = this;
    if (this.hasBody && !request.complete && !("stream" in request)) {
      const { socket } = request;
      // Node calls this after an answer that is the last on its connection.
      socket.destroySoon = () => closeAfterClient(socket);
    }
    this.observer?.onEnd();
    this.onEnd?.();
    this.#record(this);
  }

  /** Ends a request that is under way, with its backend's work. */
  cut(explanation: string): void {
    const { cancel, ended } = this;
    if (ended) return;
    if (this.status === SWITCHED) this.end(explanation);
    else this.refuse(403, explanation, "stream" in this.request ? {} : { connection: "close" });
    cancel?.();
  }

  /** Like `cut`, but a whole request that waits for its answer still gets that, unless it turns out to be a stream. */
  cutUnlessWaiting(explanation: string): void {
    const { request, response, hasBody } = this;
    const waits = !response.headersSent && request.headers.upgrade === undefined && (!hasBody || request.complete);
    if (waits) this.#cutAfterHead = explanation;
    else this.cut(explanation);
  }

  /** Answers in the backend's place. An answer that has begun is cut instead, so that it does not pass for whole. */
  refuse(status: number, explanation: string, headers: OutgoingHttpHeaders = {}): void {
    const { response } = this;
    if (this.ended) return;
    if (response.headersSent) {
      this.end(explanation);
      response.destroy(new Error(explanation));
      return;
    }
    this.answer(status, Buffer.from(explanationPage(status, explanation)), headers, explanation);
  }

  /** Answers with a page of the gateway's own. `error` is for the log. */
  answer(status: number, page: Buffer, headers: OutgoingHttpHeaders, error?: string): void {
    const { response } = this;
    this.status = status;
    this.countReply(page);
    this.end(error);
    // A backend's header that HTTP/2 refused may still be set.
    for (const name of response.getHeaderNames()) response.removeHeader(name);
    try {
      response.writeHead(status, { ...PAGE_HEADERS, ...headers, "content-length": page.length });
      response.end(page);
    } catch {
      // An HTTP/2 stream that its client has closed takes no answer, and says so only once its body has been read.
      response.destroy();
    }
    this.request.resume();
  }
}

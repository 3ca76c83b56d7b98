import { messageOf } from "../../errors.js";
import { explain } from "../explanations.js";
import type { Backend } from "./backends.js";
import type { Connection, ConnectionUser } from "./connection.js";
import type { Exchange } from "./exchange.js";
import { causeOf, explainNoConnection, explainSilence } from "./failures.js";
import { headersForClient, forbidSharedCaching } from "./headers.js";
import { type Disguise, redirectThroughGateway } from "./redirects.js";
import { writeLastPiece, writePiece } from "./reply-body.js";
import { type ResponseHead, ResponseParser, type ResponseReader } from "./response-parser.js";
import { carrySwitched } from "./switched.js";
import { atTurnEnd } from "./turn-end.js";
import { Upload } from "./upload.js";

export interface Outgoing {
  /** In the order in which to try them. */
  backends: readonly Backend[];
  /** The request line and headers. */
  head: string;
  /** "stream" is the request's own body, not yet read. */
  body: Buffer | "stream" | undefined;
  chunked: boolean;
  maySwitch: boolean;
  timeout: { text: string; ms: number };
  /** Set when the backend sees another URL than the client asked for. */
  disguise: Disguise | undefined;
  /** The answer is for one guest alone. */
  isPrivate: boolean;
}

const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS"]);
/** A backend that ignores `Expect` waits for the body, and some clients wait for the 100 for ever. */
const CONTINUE_MS = 1000;
/** An upload may take any time, but not pause for longer than this and the route's timeout. */
const STALL_MS = 60_000;

/** Carries one request to a backend and its answer back, with backpressure both ways. */
export class Forwarding implements ConnectionUser, ResponseReader {
  readonly #exchange: Exchange;
  readonly #outgoing: Outgoing;
  readonly #parser: ResponseParser;
  #connection: Connection | undefined;
  #upload: Upload | undefined;
  #timer: NodeJS.Timeout | undefined;
  #attempt = 0;
  #pausedMs = 0;
  #repeated = false;
  #heard = false;
  #length: number | undefined;
  #watchesDrain = false;

  constructor(exchange: Exchange, outgoing: Outgoing) {
    this.#exchange = exchange;
    this.#outgoing = outgoing;
    this.#parser = new ResponseParser(this, exchange.method);
    exchange.cancel = () => this.#release()?.close();
  }

  send(): void {
    const connection = this.#outgoing.backends[this.#attempt]?.connection({ fresh: this.#repeated });
    if (!connection) return;
    this.#connection = connection;
    connection.user = this;
    if (connection.ready) this.onReady();
  }

  /** Ends this request's use of its connection, and returns it. */
  #release(): Connection | undefined {
    const connection = this.#connection;
    this.#connection = undefined;
    clearTimeout(this.#timer);
    this.#upload?.stop();
    return connection;
  }

  onReady(): void {
    const { head, body, chunked, timeout } = this.#outgoing;
    const connection = this.#connection;
    if (!connection) return;
    const { socket } = connection;
    this.#timer = setTimeout(() => this.#onTimeout(), timeout.ms);
    if (body === undefined) return atTurnEnd(() => this.#connection === connection && socket.write(head, "latin1"));
    socket.cork();
    socket.write(head, "latin1");
    atTurnEnd(() => socket.uncork());
    connection.readOnAfterFailedWrite();
    if (this.#exchange.expectsContinue) setTimeout(() => this.onContinue(), CONTINUE_MS).unref();
    this.#upload = new Upload(this.#exchange, socket, chunked, () => {
      this.#pausedMs = 0;
      this.#timer?.refresh();
    });
    this.#upload.start(body);
  }

  onContinue(): void {
    this.#exchange.askForBody();
  }

  #onTimeout(): void {
    const waitsForClient = this.#upload?.done === false && !this.#connection?.socket.writableNeedDrain;
    const pausedMs = waitsForClient ? (this.#pausedMs += this.#outgoing.timeout.ms) : undefined;
    if (pausedMs !== undefined && pausedMs < STALL_MS) return void this.#timer?.refresh();
    this.#release()?.close();
    if (pausedMs) return this.#exchange.refuse(408, explain.stalled(pausedMs), { connection: "close" });
    this.#exchange.refuse(504, explain.timedOut(this.#address, this.#outgoing.timeout.text));
  }

  get #address(): string {
    return this.#outgoing.backends[this.#attempt]?.address ?? "";
  }

  onBytes(bytes: Buffer): void {
    this.#heard = true;
    try {
      this.#parser.feed(bytes);
    } catch (error) {
      this.#fail(explain.unusable(this.#address, messageOf(error)), messageOf(error));
    }
  }

  onHead({ status, headers, length }: ResponseHead): void {
    const { disguise, backends } = this.#outgoing;
    const backend = backends[this.#attempt];
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const passed = headersForClient(headers);
    if (disguise && backend) redirectThroughGateway(passed, disguise, backend.target);
    if (this.#outgoing.isPrivate) forbidSharedCaching(passed);
    this.#exchange.writeHead(status, passed);
    this.#length = length;
    // Node holds headers back until the first byte of the body, which an event stream may send much later.
    if (length === undefined) queueMicrotask(() => this.#flushIfIdle());
  }

  #flushIfIdle(): void {
    const { ended, bytesDown, response } = this.#exchange;
    if (!ended && bytesDown === 0) response.flushHeaders?.();
  }

  onBody(chunk: Buffer): void {
    const exchange = this.#exchange;
    const { response } = exchange;
    exchange.countReply(chunk);
    if (exchange.bytesDown === this.#length) {
      exchange.end();
      writeLastPiece(exchange, chunk);
    } else if (!writePiece(exchange, chunk)) {
      this.#connection?.socket.pause();
      if (!this.#watchesDrain) response.on("drain", () => this.#connection?.socket.resume());
      this.#watchesDrain = true;
    }
  }

  onEnd(connectionIsReusable: boolean): void {
    const exchange = this.#exchange;
    const connection = this.#release();
    if (this.#watchesDrain) connection?.socket.resume();
    if (connection && connectionIsReusable && !connection.writeFailed && this.#upload?.done !== false) {
      this.#outgoing.backends[this.#attempt]?.keep(connection);
    } else connection?.close();
    if (exchange.ended) return;
    exchange.end();
    exchange.response.end();
  }

  onSwitch(head: ResponseHead, rest: Buffer): void {
    if (!this.#outgoing.maySwitch) throw new Error("it switched protocols without being asked to");
    const connection = this.#release();
    if (connection) carrySwitched(this.#exchange, connection, head, rest);
  }

  /** A request is sent again only where it cannot take effect twice. */
  onClosed(error: Error | undefined): void {
    // A backend that refuses an upload closes with the body unread, so its answer ends in a reset.
    const refusedUpload = this.#upload !== undefined && this.#exchange.status >= 400;
    if ((!error || refusedUpload) && this.#parser.finish()) return;
    const { backends, body } = this.#outgoing;
    const { method, request } = this.#exchange;
    const connection = this.#release();
    if (!connection?.ready) {
      backends[this.#attempt]?.markDown();
      if (++this.#attempt < backends.length) return this.send();
      const targets = backends.map(({ address }) => address).join(", ");
      return this.#exchange.refuse(502, explainNoConnection(targets, error, connection?.accepted ?? false));
    }
    // A backend may close an idle connection just as it is used again.
    if (this.#repeated || this.#heard || body !== undefined || !SAFE_METHODS.has(method)) {
      return this.#fail(explainSilence(this.#address, error, request.headers["content-type"]), causeOf(error));
    }
    this.#repeated = true;
    this.send();
  }

  /** The client gets `explanation`, unless its answer has begun; then the log gets `cause`. */
  #fail(explanation: string, cause: string): void {
    this.#release()?.close();
    const begun = this.#exchange.response.headersSent;
    this.#exchange.refuse(502, begun ? `${this.#address} broke off its answer (${cause}).` : explanation);
  }
}

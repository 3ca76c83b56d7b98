import { errnoOf, messageOf } from "../../errors.js";
import { explain } from "../explanations.js";
import type { Backend } from "./backends.js";
import type { Connection, ConnectionUser } from "./connection.js";
import type { Exchange } from "./exchange.js";
import { headersForClient, messageHead } from "./headers.js";
import { type ResponseHead, ResponseParser, type ResponseReader } from "./response-parser.js";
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
}

const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS"]);
const CLOSED = "it closed the connection";
const CAUSES: Record<string, string> = {
  ECONNREFUSED: "nothing is listening there",
  ENOTFOUND: "its name does not resolve",
  ERR_SSL_WRONG_VERSION_NUMBER: "it does not speak HTTPS",
  ECONNRESET: CLOSED,
  EPIPE: CLOSED,
};

/** Carries one request to a backend and its answer back, with backpressure both ways. */
export class Forwarding implements ConnectionUser, ResponseReader {
  readonly #exchange: Exchange;
  readonly #outgoing: Outgoing;
  readonly #parser: ResponseParser;
  #connection: Connection | undefined;
  #upload: Upload | undefined;
  #timer: NodeJS.Timeout | undefined;
  #attempt = 0;
  #repeated = false;
  #heard = false;
  #length: number | undefined;
  #watchesDrain = false;

  constructor(exchange: Exchange, outgoing: Outgoing) {
    this.#exchange = exchange;
    this.#outgoing = outgoing;
    this.#parser = new ResponseParser(this, exchange.method);
    exchange.cancel = () => this.#letGo()?.close();
  }

  send(): void {
    const connection = this.#outgoing.backends[this.#attempt]?.connection({ fresh: this.#repeated });
    if (!connection) return;
    this.#connection = connection;
    connection.user = this;
    if (connection.ready) this.onReady();
  }

  /** Ends this request's use of its connection, and returns it. */
  #letGo(): Connection | undefined {
    const connection = this.#connection;
    this.#connection = undefined;
    clearTimeout(this.#timer);
    this.#upload?.stop();
    return connection;
  }

  onReady(): void {
    const { head, body, chunked, timeout } = this.#outgoing;
    const socket = this.#connection?.socket;
    if (!socket) return;
    socket.cork();
    socket.write(head, "latin1");
    atTurnEnd(() => socket.uncork());
    this.#timer = setTimeout(() => this.#onTimeout(), timeout.ms);
    if (body === undefined) return;
    this.#upload = new Upload(this.#exchange, socket, chunked, () => this.#timer?.refresh());
    this.#upload.start(body);
  }

  #onTimeout(): void {
    const waitsForClient = this.#upload?.done === false && !this.#connection?.socket.writableNeedDrain;
    if (waitsForClient) return void this.#timer?.refresh();
    this.#letGo()?.close();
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
      this.#fail(this.#address, messageOf(error));
    }
  }

  onHead({ status, headers, length }: ResponseHead): void {
    const exchange = this.#exchange;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    exchange.response.writeHead(status, headersForClient(headers));
    exchange.status = status;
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
    exchange.bytesDown += chunk.length;
    if (exchange.bytesDown === this.#length) {
      exchange.end();
      atTurnEnd(() => {
        try {
          response.end(chunk);
        } catch {
          // The client may have left meanwhile, and the writes after this one must still go out.
          response.destroy();
        }
      });
    } else if (!response.write(chunk)) {
      this.#connection?.socket.pause();
      if (!this.#watchesDrain) response.on("drain", () => this.#connection?.socket.resume());
      this.#watchesDrain = true;
    }
  }

  onEnd(connectionIsReusable: boolean): void {
    const exchange = this.#exchange;
    const connection = this.#letGo();
    if (this.#watchesDrain) connection?.socket.resume();
    if (connection && connectionIsReusable && this.#upload?.done !== false) {
      this.#outgoing.backends[this.#attempt]?.keep(connection);
    } else connection?.close();
    if (exchange.ended) return;
    exchange.end();
    exchange.response.end();
  }

  onSwitch({ status, headers }: ResponseHead, rest: Buffer): void {
    if (!this.#outgoing.maySwitch) throw new Error("it switched protocols unasked");
    const exchange = this.#exchange;
    const client = exchange.request.socket;
    const backend = this.#letGo()?.detach();
    if (!backend) return;
    client.write(messageHead(`HTTP/1.1 ${status} Switching Protocols`, headers), "latin1");
    client.write(rest);
    exchange.status = status;
    exchange.bytesDown = rest.length;
    backend.on("close", () => client.destroySoon());
    client.prependListener("close", () => {
      exchange.end();
      backend.destroy();
    });
    client.pipe(backend).pipe(client);
    client.on("data", (chunk: Buffer) => (exchange.bytesUp += chunk.length));
    backend.on("data", (chunk: Buffer) => (exchange.bytesDown += chunk.length));
  }

  /** A request is sent again only where it cannot take effect twice. */
  onClosed(error: Error | undefined): void {
    if (!error && this.#parser.finish()) return;
    const { backends, body } = this.#outgoing;
    const cause = error ? (CAUSES[errnoOf(error) ?? ""] ?? error.message.trim()) : CLOSED;
    if (!this.#letGo()?.ready) {
      backends[this.#attempt]?.markDown();
      if (++this.#attempt < backends.length) return this.send();
      return this.#fail(backends.map(({ address }) => address).join(", "), cause);
    }
    // A backend may close an idle connection just as it is used again.
    const repeatable = !this.#repeated && !this.#heard && body === undefined && SAFE_METHODS.has(this.#exchange.method);
    if (!repeatable) return this.#fail(this.#address, cause);
    this.#repeated = true;
    this.send();
  }

  #fail(targets: string, cause: string): void {
    this.#letGo()?.close();
    const begun = this.#exchange.response.headersSent;
    this.#exchange.refuse(
      502,
      begun ? `${targets} broke off its answer (${cause}).` : explain.unreachable(targets, cause),
    );
  }
}

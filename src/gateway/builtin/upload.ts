import type { Socket } from "node:net";
import type { Exchange } from "./exchange.js";

/** Writes a request's body to a backend, no faster than the backend reads it. */
export class Upload {
  done = false;
  readonly #exchange: Exchange;
  readonly #socket: Socket;
  readonly #chunked: boolean;
  readonly #onProgress: () => void;

  constructor(exchange: Exchange, socket: Socket, chunked: boolean, onProgress: () => void) {
    this.#exchange = exchange;
    this.#socket = socket;
    this.#chunked = chunked;
    this.#onProgress = onProgress;
  }

  /** "stream" is the request's own body, not yet read. */
  start(body: Buffer | "stream"): void {
    if (body === "stream") {
      this.#socket.on("drain", this.#resume);
      this.#exchange.request.on("data", this.#take).on("end", this.#finish).resume();
    } else {
      if (body.length > 0) this.#write(body);
      this.#finish();
    }
  }

  /** A backend may answer before it has read the body; the client may not read that answer until it has sent it. */
  stop(): void {
    this.#socket.off("drain", this.#resume);
    this.#exchange.request.off("data", this.#take).off("end", this.#finish).resume();
  }

  #write(chunk: Buffer): boolean {
    const socket = this.#socket;
    if (!this.#chunked) return socket.write(chunk);
    socket.cork();
    socket.write(`${chunk.length.toString(16)}\r\n`);
    socket.write(chunk);
    const hasRoom = socket.write("\r\n");
    socket.uncork();
    return hasRoom;
  }

  readonly #take = (chunk: Buffer): void => {
    this.#exchange.bytesUp += chunk.length;
    this.#onProgress();
    if (chunk.length > 0 && !this.#write(chunk)) this.#exchange.request.pause();
  };

  readonly #resume = (): void => void this.#exchange.request.resume();

  readonly #finish = (): void => {
    // HTTP/2 ends the body of a cancelled request too, and half of it must not pass for the whole.
    if (this.#exchange.request.aborted) return;
    if (this.#chunked) this.#socket.write("0\r\n\r\n");
    this.done = true;
    this.#onProgress();
  };
}

import { randomHex } from "../../formats/digest.js";
import type { CapturedBody, Visit } from "../engine.js";
import type { Exchange, ReplyObserver } from "./exchange.js";

export const MOST_CAPTURED = 100;
export const MOST_CAPTURED_BYTES = 64 * 1024;

/** Keeps the start of a body. It copies, so that no larger buffer is kept alive. */
class BodyStart implements CapturedBody {
  whole = true;
  #room = Buffer.alloc(0);
  #length = 0;

  add(chunk: Buffer): void {
    const wanted = this.#length + chunk.length;
    if (wanted > MOST_CAPTURED_BYTES) this.whole = false;
    if (wanted > this.#room.length && this.#room.length < MOST_CAPTURED_BYTES) {
      this.#room = Buffer.concat([this.bytes], Math.min(2 * wanted, MOST_CAPTURED_BYTES));
    }
    this.#length += chunk.copy(this.#room, this.#length);
  }

  get bytes(): Buffer {
    return this.#room.subarray(0, this.#length);
  }
}

/** How a request came in. */
export interface Origin {
  /** Its Host header, with the port. */
  authority: string;
  secure: boolean;
  peer: string;
  upgrade: string | undefined;
  /** When it came, or its original if it is a replay. */
  firstSentAt: number;
}

/** One request with its reply, in memory. */
export class Capture implements ReplyObserver {
  readonly id = `r${randomHex(6)}`;
  readonly body = new BodyStart();
  readonly replyBody = new BodyStart();
  readonly origin: Origin;
  replyHeaders: readonly string[] = [];
  visit: Visit;
  #bodyEnded: boolean;
  readonly #keep: (capture: Capture) => void;

  /** `keep` is called when the request has ended. */
  constructor(exchange: Exchange, origin: Origin, keep: (capture: Capture) => void) {
    this.visit = exchange;
    this.origin = origin;
    this.#keep = keep;
    this.#bodyEnded = !exchange.hasBody;
    exchange.id = this.id;
    if (!exchange.hasBody) return;
    // It listens for itself, because a webhook that found its backend down is the one most worth sending again.
    const { request } = exchange;
    request.pause().on("data", (chunk: Buffer) => this.body.add(chunk));
    request.on("end", () => (this.#bodyEnded = !request.aborted));
  }

  onHead(headers: readonly string[]): void {
    this.replyHeaders = headers;
  }

  onBody(chunk: Buffer): void {
    this.replyBody.add(chunk);
  }

  onEnd(): void {
    // A copy, which does not keep the request's sockets alive.
    const { id, startedAt, latencyMs, method, host, url, rawHeaders, status, bytesUp, bytesDown, error } = this.visit;
    const { publicHost, client } = this.visit;
    const sizes = { bytesUp, bytesDown };
    this.visit = {
      id,
      startedAt,
      latencyMs,
      method,
      host,
      publicHost,
      client,
      url,
      rawHeaders,
      status,
      error,
      ...sizes,
    };
    this.#keep(this);
  }

  get whyNotReplayable(): string | undefined {
    if (this.origin.upgrade) return "it opened a WebSocket or another protocol";
    if (!this.body.whole) return `its body is over ${MOST_CAPTURED_BYTES / 1024} KB, and only the start was kept`;
    return this.#bodyEnded ? undefined : "its client did not send the whole body";
  }
}

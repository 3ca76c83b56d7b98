import type { Exchange } from "./exchange.js";
import { atTurnEnd } from "./turn-end.js";

// A piece of a reply lies in the buffer that the next read overwrites, so it is copied before it is written.

/** The most that one read from a backend gives. */
export const READ_BYTES = 128 * 1024;
/** Node sends a text in one piece with the head, which is cheaper while it is short. */
const MOST_TEXT_BYTES = 2048;
/** From this size on, allocating and collecting a buffer costs more than filling it. */
const LEAST_POOLED_BYTES = 16 * 1024;
const MOST_SPARE_BUFFERS = 64;

const spare: Buffer[] = [];

interface Copy {
  data: Buffer | string;
  onWritten?: () => void;
}

function copyOf({ request }: Exchange, chunk: Buffer): Copy {
  if (chunk.length <= MOST_TEXT_BYTES) return { data: chunk.toString("latin1"), onWritten: undefined };
  // A cancelled HTTP/2 stream may call back while its session still holds the bytes.
  if (chunk.length < LEAST_POOLED_BYTES || "stream" in request)
    return { data: Buffer.from(chunk), onWritten: undefined };
  const buffer = spare.pop() ?? Buffer.allocUnsafeSlow(READ_BYTES);
  const onWritten = (): void => {
    if (spare.length < MOST_SPARE_BUFFERS) spare.push(buffer);
  };
  return { data: buffer.subarray(0, chunk.copy(buffer)), onWritten };
}

/** False when the client should be waited for. */
export function writePiece(exchange: Exchange, chunk: Buffer): boolean {
  const { data, onWritten } = copyOf(exchange, chunk);
  return exchange.response.write(data, "latin1", onWritten);
}

export function writeLastPiece(exchange: Exchange, chunk: Buffer): void {
  const { response } = exchange;
  const { data, onWritten } = copyOf(exchange, chunk);
  atTurnEnd(() => {
    try {
      response.end(data, "latin1", onWritten);
    } catch {
      // The client has left meanwhile.
      response.destroy();
    }
  });
}

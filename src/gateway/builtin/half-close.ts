// A client that has left and one that has only shut its sending side, as `nc` does, look the same: each sends a FIN.
// The first must stop the backend's work, and the second waits for its answer. Only a write tells them apart, because
// a client that has left answers it with a reset. So the first byte of the status line, always "H", is sent early.

import type { Socket } from "node:net";
import { type Exchange, SWITCHED } from "./exchange.js";

const CHECK_MS = 50;
/** Once an answer has begun there is no byte to spare. If none follows the FIN for this long, the client has left. */
const QUIET_MS = 500;

function sendFirstByteEarly(socket: Socket): void {
  socket.write("H");
  // Node writes a head as text, and before anything else of its response.
  const write = socket.write.bind(socket);
  const withoutFirstByte = (data: string | Uint8Array, encoding?: BufferEncoding, done?: () => void): boolean => {
    if (data.length === 0) return write(data, encoding, done);
    Reflect.deleteProperty(socket, "write");
    return write(data.slice(1), encoding, done);
  };
  Object.assign(socket, { write: withoutFirstByte });
}

/** Call it when the client's FIN arrives. `latest` is its last request. */
export function closeIfClientLeft(socket: Socket, latest: Exchange): void {
  if (latest.ended || latest.status === SWITCHED) return;
  const { response } = latest;
  const [finAt, writtenAtFin] = [performance.now(), socket.bytesWritten];
  const check = setInterval(() => {
    if (latest.ended || latest.status === SWITCHED || !socket.writable) clearInterval(check);
    else if (socket.writableLength > 0) return;
    // An empty write fails once the reset has come.
    else if (socket.bytesWritten > writtenAtFin) socket.write("");
    else if (response.socket === socket && !response.headersSent) sendFirstByteEarly(socket);
    else if (performance.now() - finAt > QUIET_MS) socket.destroy();
  }, CHECK_MS).unref();
}

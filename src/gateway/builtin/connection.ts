import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import { connect as connectSecurely } from "node:tls";
import { isLoopback } from "../../formats/address.js";
import type { Target } from "../../systems/proxy/service.js";
import { READ_BYTES } from "./reply-body.js";

const CONNECT_MS = 5000;

/** A development server may listen on either loopback address, and /etc/hosts may name only one of them. */
const bothLoopbacks: LookupFunction = (_name, _options, done) =>
  process.nextTick(done, null, [
    { address: "127.0.0.1", family: 4 },
    { address: "::1", family: 6 },
  ]);

/** The request that is using a connection. */
export interface ConnectionUser {
  onReady(): void;
  /** The bytes are overwritten once this returns. */
  onBytes(bytes: Buffer): void;
  onClosed(error: Error | undefined): void;
}

/** Shared by all connections. Node's own reading allocates 64 KiB for every read, and takes no more than that at once. */
const readBuffer = Buffer.allocUnsafe(READ_BYTES);

function open({ host, port, tls }: Target, onBytes: (bytes: Buffer) => void): Socket {
  const callback = (length: number): boolean => {
    onBytes(readBuffer.subarray(0, length));
    return true;
  };
  const options = {
    host,
    port,
    onread: { buffer: readBuffer, callback },
    autoSelectFamily: true,
    autoSelectFamilyAttemptTimeout: CONNECT_MS / 2,
    lookup: host === "localhost" ? bothLoopbacks : undefined,
  };
  if (!tls) return connect(options);
  // Development servers sign their own certificates, and on loopback there is no one in between.
  const rejectUnauthorized = !isLoopback(host);
  return connectSecurely({ ...options, servername: isIP(host) ? undefined : host, rejectUnauthorized });
}

/** A socket to a backend, which carries one request at a time. */
export class Connection {
  readonly socket: Socket;
  user: ConnectionUser | undefined;
  /** TCP has connected. With TLS, it is `ready` only after the handshake. */
  accepted = false;
  ready = false;
  idleSince = 0;
  writeFailed = false;
  #readsOn = false;

  constructor(target: Target) {
    // Bytes that answer no request would be taken for the answer to the next.
    const socket: Socket = open(target, (bytes) => (this.user ? this.user.onBytes(bytes) : socket.destroy()));
    this.socket = socket;
    const tooLong = setTimeout(() => socket.destroy(new Error("connecting timed out")), CONNECT_MS);
    let failure: Error | undefined;
    socket.once("connect", () => {
      this.accepted = true;
      // Set earlier, an option that the system lacks fails the connection, and a second address gets none of them.
      socket.setNoDelay().setKeepAlive(true, 60_000);
    });
    socket.once(target.tls ? "secureConnect" : "connect", () => {
      clearTimeout(tooLong);
      this.ready = true;
      this.user?.onReady();
    });
    socket.on("error", (error) => (failure = error));
    // Without waiting for an upload that the backend will never read.
    socket.on("end", () => socket.destroy());
    socket.on("close", () => {
      clearTimeout(tooLong);
      this.user?.onClosed(failure);
    });
  }

  close(): void {
    this.user = undefined;
    this.socket.destroy();
  }

  /**
   * A backend that refuses an upload answers and closes, which fails the next write. Node would then destroy the socket
   * with the answer unread. After this call, such a connection ends when there is nothing more to read.
   */
  readOnAfterFailedWrite(): void {
    if (this.#readsOn) return;
    this.#readsOn = true;
    const { socket } = this;
    const [write, writeMany] = [socket._write.bind(socket), socket._writev?.bind(socket)];
    const ignoringFailure = (done: () => void) => (error?: Error | null) => {
      this.writeFailed ||= Boolean(error);
      done();
    };
    socket._write = (chunk, encoding, done) => write(chunk, encoding, ignoringFailure(done));
    socket._writev = (chunks, done) => writeMany?.(chunks, ignoringFailure(done));
  }
}

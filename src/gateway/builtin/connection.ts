import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import { connect as connectSecurely } from "node:tls";
import { isLoopback } from "../../formats/address.js";
import type { Target } from "../../systems/proxy/service.js";

const CONNECT_MS = 5000;

/** A development server may listen on either loopback address, and /etc/hosts may name only one of them. */
const bothLoopbacks: LookupFunction = (_name, _options, done) =>
  process.nextTick(done, null, [
    { address: "127.0.0.1", family: 4 },
    { address: "::1", family: 6 },
  ]);

/** The request that has a connection for now. */
export interface ConnectionUser {
  onReady(): void;
  onBytes(bytes: Buffer): void;
  onClosed(error: Error | undefined): void;
}

function open({ host, port, tls }: Target): Socket {
  const options = {
    host,
    port,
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
  ready = false;
  idleSince = 0;

  constructor(target: Target) {
    const socket = (this.socket = open(target).setNoDelay().setKeepAlive(true, 60_000));
    const tooLong = setTimeout(() => socket.destroy(new Error("connecting timed out")), CONNECT_MS);
    let failure: Error | undefined;
    socket.once(target.tls ? "secureConnect" : "connect", () => {
      clearTimeout(tooLong);
      this.ready = true;
      this.user?.onReady();
    });
    // Bytes that answer no request would be taken for the answer to the next.
    socket.on("data", (bytes: Buffer) => (this.user ? this.user.onBytes(bytes) : socket.destroy()));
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

  /** Gives up the socket, for another protocol. */
  detach(): Socket {
    this.user = undefined;
    return this.socket.removeAllListeners("data");
  }
}

import { createServer, type IncomingMessage, type Server, ServerResponse } from "node:http";
import { createSecureServer, type Http2SecureServer, type SecureServerOptions } from "node:http2";
import type { Socket } from "node:net";
import type { Visit } from "../engine.js";
import { ClientConnections } from "./client-connections.js";
import { answerClientError, TLS_HANDSHAKE } from "./client-errors.js";
import type { Request, Response } from "./exchange.js";
import { messageHead } from "./headers.js";
import { comesTooLate, HTTP2_LIMITS, retireSafely } from "./http2-limits.js";
import type { Arrival, Router } from "./router.js";

/** Set as properties, because the HTTP/2 server does not take them as options for its HTTP/1.1 clients. */
const HTTP1_SETTINGS = {
  // An upload may take any time, and ClientConnections closes the idle connections.
  requestTimeout: 0,
  headersTimeout: 60_000,
  keepAliveTimeout: 0,
  // Node would drop the requests of a client that shuts its sending side.
  httpAllowHalfOpen: true,
  // Well past the router's own limit, which can say which request it was. Node would drop headers past a count.
  maxHeaderSize: 256 * 1024,
  maxHeadersCount: 0,
  // Node 22.21.0 calls this on an HTTP/2 server too, but sets it only on the others, and dies.
  shouldUpgradeCallback: () => true,
};

const WRONG_PORT = "This request used plain HTTP on the gateway's HTTPS port. Use https:// here.";

/** Java and curl offer `Upgrade: h2c` on ordinary requests. The server is given the request again, without it. */
function declineUpgrade(server: Server | Http2SecureServer, request: IncomingMessage): void {
  const headers = Object.entries(request.headersDistinct).flatMap(([name, values = []]) =>
    name === "upgrade" || name === "http2-settings" ? [] : values.flatMap((value) => [name, value]),
  );
  const head = messageHead(`${request.method} ${request.url} HTTP/${request.httpVersion}`, headers);
  request.socket.unshift(Buffer.from(head, "latin1"));
  server.emit("connection", request.socket);
}

/** Node hands over the bare socket; a refusal, ours or the backend's, still has to be an HTTP response. */
function responseToUpgrade(request: IncomingMessage): ServerResponse {
  const { socket } = request;
  socket.on("error", () => socket.destroy());
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.once("finish", () => socket.destroySoon());
  socket.on("drain", () => response.emit("drain"));
  return response;
}

/** Makes Node's servers, and hands their requests to the router. */
export class Servers {
  readonly #router: Router;
  readonly #record: (visit: Visit) => void;
  readonly connections = new ClientConnections();

  constructor(router: Router, record: (visit: Visit) => void) {
    this.#router = router;
    this.#record = record;
  }

  #attach(server: Server | Http2SecureServer, arrival: Arrival): void {
    const handleAs = (how: Arrival) => (request: Request, response: Response) => {
      if ("stream" in request && comesTooLate(request.stream)) return;
      const exchange = this.#router.handle(request, response, how);
      if (!("stream" in request)) this.connections.onRequest(request.socket, exchange);
    };
    const events: NodeJS.EventEmitter = Object.assign(server, HTTP1_SETTINGS);
    events.on("request", handleAs(arrival)).on("checkExpectation", handleAs(arrival));
    events.on("checkContinue", handleAs({ ...arrival, expectsContinue: true }));
    events.on("clientError", (error: Error, socket: Socket) => {
      answerClientError(error, socket, this.connections.latestOn(socket), this.#record);
    });
    events.on("upgrade", (request: IncomingMessage, _socket: Socket, head: Buffer) => {
      const { upgrade } = request.headers;
      request.socket.unshift(head);
      if (upgrade === "h2c" && !("encrypted" in request.socket)) declineUpgrade(server, request);
      else handleAs({ ...arrival, upgrade })(request, responseToUpgrade(request));
    });
  }

  plain(refusal?: string): Server {
    const server = createServer();
    this.#attach(server, { secure: false, refusal });
    return server;
  }

  /** Plain HTTP from a tunnel, which may have ended the client's TLS. */
  behindTunnel(secure: boolean): Server {
    const server = createServer();
    this.#attach(server, { secure });
    return server;
  }

  secure(tls: SecureServerOptions): Http2SecureServer {
    const server = createSecureServer({ ...tls, ...HTTP2_LIMITS, allowHTTP1: true });
    this.#attach(server, { secure: true });
    server.on("session", retireSafely);
    // TLS would close a connection that starts in plain HTTP without a word, so the first byte is looked at before.
    const startTls = server.listeners("connection");
    const wrongPort = this.plain(WRONG_PORT);
    return server.removeAllListeners("connection").on("connection", (socket: Socket) => {
      const drop = (): void => void socket.destroy();
      socket.on("error", drop).setTimeout(HTTP1_SETTINGS.headersTimeout, drop);
      socket.once("data", (first: Buffer) => {
        socket.pause().unshift(first);
        if (first[0] !== TLS_HANDSHAKE) return void wrongPort.emit("connection", socket.resume());
        socket.setTimeout(0);
        for (const listener of startTls) listener.call(server, socket);
      });
    });
  }
}

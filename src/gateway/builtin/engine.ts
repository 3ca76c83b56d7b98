import { createServer, type IncomingMessage, type Server, ServerResponse } from "node:http";
import { createSecureServer } from "node:http2";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { issueLeaf } from "../../systems/proxy/authority.js";
import type { Engine, EngineOptions } from "../engine.js";
import { listenOnLoopback } from "../listener.js";
import { certificatesOnDemand } from "./certificates.js";
import { messageHead } from "./headers.js";
import { Router } from "./router.js";

/** How long requests that are under way get to finish when the gateway stops. */
const GRACE_MS = 2000;

/** An upload may take any time, and an idle connection outlasts the pools of the usual clients. */
const HTTP1_TIMES = { requestTimeout: 0, headersTimeout: 60_000, keepAliveTimeout: 120_000 };

/** Java and curl offer `Upgrade: h2c` on ordinary requests. The server is given the request again, without it. */
function declineUpgrade(server: Server, request: IncomingMessage, socket: Socket): void {
  const headers = Object.entries(request.headersDistinct).flatMap(([name, values = []]) =>
    name === "upgrade" || name === "http2-settings" ? [] : values.flatMap((value) => [name, value]),
  );
  const head = messageHead(`${request.method} ${request.url} HTTP/${request.httpVersion}`, headers);
  socket.unshift(Buffer.from(head, "latin1"));
  server.emit("connection", socket);
}

function upgrade(router: Router, request: IncomingMessage, secure: boolean): void {
  const { socket } = request;
  socket.on("error", () => socket.destroy());
  // Node hands over the bare socket; a refusal, ours or the backend's, still has to be an HTTP response.
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.once("finish", () => socket.destroySoon());
  socket.on("drain", () => response.emit("drain"));
  router.handle(request, response, { secure, upgrade: request.headers.upgrade });
}

/** The gateway's own proxy. */
export async function start(options: EngineOptions): Promise<Engine> {
  const { settings, authority } = options;
  const router = new Router(options);
  const [PLAIN, SECURE] = [{ secure: false }, { secure: true }];

  const http = await listenOnLoopback("httpPort", settings.httpPort, () => {
    const server = createServer(HTTP1_TIMES, (request, response) => router.handle(request, response, PLAIN));
    return server.on("upgrade", (request, _socket, head) => {
      request.socket.unshift(head);
      if (request.headers.upgrade === "h2c") declineUpgrade(server, request, request.socket);
      else upgrade(router, request, false);
    });
  });

  // For a client that sends no name, as when it connects to an address.
  const { cert, key } = await issueLeaf(authority, ["localhost"]);
  const tls = { cert, key, SNICallback: certificatesOnDemand(authority), allowHTTP1: true };
  const https = await listenOnLoopback("httpsPort", settings.httpsPort, () => {
    const server = createSecureServer(tls, (request, response) => router.handle(request, response, SECURE));
    return Object.assign(server, HTTP1_TIMES).on("upgrade", (request: IncomingMessage, _socket, head: Buffer) => {
      request.socket.unshift(head);
      upgrade(router, request, true);
    });
  }).catch((error: unknown) => {
    http.close();
    throw error;
  });

  return {
    httpPort: http.port,
    httpsPort: https.port,
    update: (instance, routes) => Promise.resolve(router.update(instance, routes)),
    warnings: () => router.warnings(),
    async close() {
      for (const listener of [http, https]) listener.stopAccepting();
      const deadline = Date.now() + GRACE_MS;
      // At least once, since the last bytes of an answer go out after it has stopped counting.
      do await sleep(10);
      while (router.underWay > 0 && Date.now() < deadline);
      for (const listener of [http, https]) listener.close();
      // The requests that were cut are logged as their sockets close.
      await sleep(10);
    },
  };
}

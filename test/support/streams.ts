import { once } from "node:events";
import { onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { echo, newBackend } from "./gateway.js";

/** Echoes WebSocket messages and requests, and keeps a stream open at any path that ends in /events. */
export async function streamingBackend() {
  const streams = new Set();
  const requests = [];
  const backend = await newBackend((request, response) => {
    requests.push(request);
    if (!request.url.endsWith("/events")) return echo()(request, response);
    streams.add(response.on("close", () => streams.delete(response)));
    response.writeHead(200, { "content-type": "text/event-stream" }).write("data: hello\n\n");
  });
  const sockets = new WebSocketServer({ server: backend.server });
  sockets.on("connection", (peer) => peer.on("message", (message) => peer.send(message)));
  return { ...backend, requests, open: () => streams.size + sockets.clients.size };
}

/** It is closed when the running test ends. */
export async function openWebSocket(url: string, headers: Record<string, string> = {}) {
  const socket = new WebSocket(url, { headers });
  await once(socket, "open");
  onTestFinished(() => socket.terminate());
  return socket;
}

export async function echoes(socket: WebSocket) {
  socket.send("ping");
  return String((await Promise.race([once(socket, "message"), once(socket, "close")]))[0]) === "ping";
}

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { z } from "zod";
import { hostNameOf } from "../../routes/match.js";
import type { Visit } from "../engine.js";

// Caddy can mask only names that it is told in advance, so it writes no file: it sends each entry here to be masked.
// Datagrams, because over TCP a gateway that had died would make Caddy print the entries, and fail its own reloads.

const entry = z.object({
  /** Seconds, at the end of the request. */
  ts: z.number(),
  duration: z.number(),
  size: z.number(),
  status: z.int(),
  request: z.object({
    method: z.string(),
    host: z.string(),
    uri: z.string(),
    headers: z.record(z.string(), z.array(z.string())),
  }),
});

function visitOf(datagram: Buffer): Visit | undefined {
  try {
    const { ts, duration, size, status, request } = entry.parse(JSON.parse(datagram.toString()));
    const headers = Object.entries(request.headers).flatMap(([name, values]) => values.flatMap((each) => [name, each]));
    return {
      startedAt: new Date((ts - duration) * 1000).getTime() || Date.now(),
      latencyMs: duration * 1000,
      method: request.method,
      host: hostNameOf(request.host),
      url: request.uri,
      rawHeaders: ["host", request.host, ...headers],
      status,
      // Caddy 2.6 does not count what it reads.
      bytesUp: Number(request.headers["Content-Length"]?.[0]) || 0,
      bytesDown: size,
    };
  } catch {
    return undefined;
  }
}

const BUFFER_BYTES = 4 * 1024 * 1024;

/** `log` is the part of Caddy's configuration that sends entries to `record`. */
export async function receiveAccessLog(record: (visit: Visit) => void): Promise<{ log: object; close(): void }> {
  const socket = createSocket({ type: "udp4", recvBufferSize: BUFFER_BYTES }).on("message", (datagram) => {
    const visit = visitOf(datagram);
    if (visit) record(visit);
  });
  await once(socket.bind(0, "127.0.0.1"), "listening");
  return {
    log: {
      writer: { output: "net", address: `udp/127.0.0.1:${socket.address().port}` },
      encoder: { format: "filter", wrap: { format: "json" }, fields: { resp_headers: { filter: "delete" } } },
    },
    close: () => socket.close(),
  };
}

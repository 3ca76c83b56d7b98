import { STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { errnoOf } from "../../errors.js";
import { hostNameOf } from "../../routes/match.js";
import type { Visit } from "../engine.js";
import { explanationPage, PAGE_HEADERS } from "../explanations.js";
import { closeAfterClient, type Exchange } from "./exchange.js";
import { messageHead } from "./headers.js";
import { HEAD_TOO_LARGE } from "./router.js";

// Node answers what it cannot parse with an empty page. These get an explanation, and a line in the log.

export const TLS_HANDSHAKE = 0x16;

/** Undefined when the client has simply left, or its TLS failed. */
function judge(error: Error, packet: string): { status: number; explanation: string } | undefined {
  const code = errnoOf(error) ?? "";
  if (code === "HPE_HEADER_OVERFLOW") return { status: 431, explanation: HEAD_TOO_LARGE };
  if (!code.startsWith("HPE_") || code === "HPE_INVALID_EOF_STATE") return undefined;
  if (packet.charCodeAt(0) === TLS_HANDSHAKE) {
    return { status: 400, explanation: "This request used HTTPS on the gateway's HTTP port. Use http:// here." };
  }
  if (packet.startsWith("PRI * HTTP/2")) {
    return { status: 400, explanation: "The gateway speaks HTTP/2 only over HTTPS, and cannot forward gRPC." };
  }
  return { status: 400, explanation: `The request is not valid HTTP (${error.message}).` };
}

/** `latest` is the last request that came on this socket. */
export function answerClientError(
  error: Error,
  socket: Socket,
  latest: Exchange | undefined,
  record: (visit: Visit) => void,
): void {
  const packet = "rawPacket" in error && Buffer.isBuffer(error.rawPacket) ? error.rawPacket.toString("latin1") : "";
  const verdict = judge(error, packet);
  if (!verdict) return void socket.destroy();
  // The error comes again for each further packet.
  if (!socket.writable) return;
  const { status, explanation } = verdict;
  if (latest && !latest.ended) {
    latest.cancel?.();
    return latest.refuse(status, explanation, { connection: "close" });
  }
  const page = explanationPage(status, explanation);
  const [, method = "", url = ""] = /^([A-Z]{3,20}) (\/\S*)/.exec(packet) ?? [];
  const host = hostNameOf(/\nhost: *([\w.:[\]-]+)/i.exec(packet)?.[1] ?? "");
  const sizes = { latencyMs: 0, bytesUp: 0, bytesDown: page.length };
  record({ startedAt: Date.now(), method, host, url, rawHeaders: [], status, error: explanation, ...sizes });
  const headers = { ...PAGE_HEADERS, "content-length": String(page.length), connection: "close" };
  socket.write(messageHead(`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, Object.entries(headers).flat()) + page);
  closeAfterClient(socket);
}

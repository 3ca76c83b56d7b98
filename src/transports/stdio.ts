import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import {
  type JSONRPCMessage,
  PROTOCOL_VERSION_META_KEY,
  type RequestId,
  UnsupportedProtocolVersionError,
} from "@modelcontextprotocol/server";
import { serveStdio, StdioServerTransport } from "@modelcontextprotocol/server/stdio";
import { valueAt } from "../formats/data.js";
import { exitProcess } from "../instance/exit.js";
import { locksReleased } from "../instance/lock.js";
import { LIMITS } from "../limits.js";
import { logLine } from "../secrets/scrub.js";
import type { Access } from "../server/access.js";
import { createSessionServer } from "../server/mcp-server.js";
import type { Runtime } from "../server/runtime.js";
import { flushTelemetry } from "../telemetry/telemetry.js";

const ANSWER_GRACE_MS = 3000;
/** The revisions in which each request names its version. The SDK does not export its list. */
const PER_REQUEST_VERSIONS = ["2026-07-28"];

/** The SDK checks the version of a connection's first request only. */
function versionRefusal(message: JSONRPCMessage): JSONRPCMessage | undefined {
  if (!("method" in message && "id" in message) || message.method === "initialize") return undefined;
  const requested = valueAt(message.params, ["_meta", PROTOCOL_VERSION_META_KEY]);
  if (typeof requested !== "string" || PER_REQUEST_VERSIONS.includes(requested)) return undefined;
  const error = new UnsupportedProtocolVersionError({ supported: PER_REQUEST_VERSIONS, requested });
  return { jsonrpc: "2.0", id: message.id, error: { code: error.code, message: error.message, data: error.data } };
}

/** Knows which requests are still unanswered, so that `echo request | netwright mcp` gets its answer. */
class AnsweringTransport extends StdioServerTransport {
  readonly unanswered = new Set<RequestId>();

  override async start(): Promise<void> {
    const deliver = this.onmessage;
    this.onmessage = (message) => {
      if ("method" in message && "id" in message) this.unanswered.add(message.id);
      const refusal = versionRefusal(message);
      if (refusal) this.send(refusal).catch(() => undefined);
      else deliver?.(message);
    };
    await super.start();
  }

  override async send(message: JSONRPCMessage): Promise<void> {
    await super.send(message);
    if (!("method" in message) && message.id !== undefined) this.unanswered.delete(message.id);
  }
}

/** Serves one client. The process ends when stdin does, whatever timers or sockets are open, but never mid-write. */
export function serveOnStdio(runtime: Runtime, access: Access): void {
  // A library's stray output would corrupt the protocol.
  // oxlint-disable-next-line no-console
  Object.assign(console, { log: console.error, info: console.error, debug: console.error });
  const input = new PassThrough();
  const transport = new AnsweringTransport(input, process.stdout, { maxBufferSize: LIMITS.requestBytes });
  serveStdio(() => createSessionServer(runtime, { actor: runtime.actor("stdio"), access }), {
    transport,
    onerror: (error) => logLine(error.message.slice(0, 300)),
  });

  const leave = async (graceMs: number): Promise<void> => {
    const deadline = Date.now() + graceMs;
    do await sleep(10);
    while (transport.unanswered.size > 0 && Date.now() < deadline);
    await locksReleased();
    await Promise.race([flushTelemetry(), sleep(1500)]);
    await exitProcess(0);
  };
  const closed = transport.onclose;
  transport.onclose = () => {
    closed?.();
    void leave(0);
  };
  process.stdin.once("end", () => void leave(ANSWER_GRACE_MS)).once("error", () => void leave(0));
  for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.once(signal, () => void leave(0));
  process.stderr.on("error", () => undefined);
  process.stdin.pipe(input, { end: false });
}

import { randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { NodeStreamableHTTPServerTransport, toNodeHandler, toWebRequest } from "@modelcontextprotocol/node";
import { SSEServerTransport } from "@modelcontextprotocol/sdk/server/sse.js";
import {
  createMcpHandler,
  isInitializeRequest,
  isLegacyRequest,
  type McpHttpHandler,
} from "@modelcontextprotocol/server";
import type { Previews } from "../changes/context.js";
import type { ServeSettings } from "../instance/serve-settings.js";
import { type Access, narrow } from "../server/access.js";
import type { Caller } from "../server/call.js";
import { watchListing } from "../server/listing-watch.js";
import { createMcpServer, createSessionServer } from "../server/mcp-server.js";
import type { Runtime } from "../server/runtime.js";
import { HttpRefusal, readJsonBody } from "./http-request.js";
import { Sessions } from "./sessions.js";
import type { Token } from "./tokens.js";

export const MCP_PATHS = ["/mcp", "/sse", "/messages"];

/** `/mcp` for both eras of the protocol, and `/sse` with `/messages` for the transport before them. */
export class McpEndpoints {
  readonly #runtime: Runtime;
  readonly #access: Access;
  readonly #keepAliveMs: number;
  readonly #sessions: Sessions;
  readonly #stateless = new Map<string, McpHttpHandler>();
  readonly #watches: (() => void)[] = [];

  constructor(runtime: Runtime, access: Access, settings: ServeSettings) {
    this.#runtime = runtime;
    this.#access = access;
    this.#keepAliveMs = settings.keepAliveSeconds * 1000;
    this.#sessions = new Sessions(settings);
  }

  async handle(request: IncomingMessage, response: ServerResponse, url: URL, token: Token): Promise<void> {
    const body = request.method === "POST" ? await readJsonBody(request) : undefined;
    const route = `${request.method} ${url.pathname}`;
    if (route === "GET /sse") return this.#openEventStream(response, token);
    if (route === "POST /messages") {
      const transport = this.#sessions.use(url.searchParams.get("sessionId") ?? "", token, response);
      if (!(transport instanceof SSEServerTransport))
        throw new HttpRefusal(404, "That session was opened at /mcp; send its requests there.");
      return transport.handlePostMessage(request, response, body);
    }
    if (url.pathname !== "/mcp") throw new HttpRefusal(405, "Use GET /sse with POST /messages, or /mcp.");
    // Elicitation needs a session with a 2025-era client, so those do not go to the stateless handler.
    if (await isLegacyRequest(await toWebRequest(request, body), body))
      return this.#inSession(request, response, token, body);
    return toNodeHandler(this.#statelessFor(token))(request, response, body);
  }

  async close(): Promise<void> {
    this.#sessions.close();
    for (const stop of this.#watches) stop();
    await Promise.all([...this.#stateless.values()].map((handler) => handler.close()));
  }

  #callerOf(token: Token, via: string, previews: Previews = new Map()): Caller {
    const actor = { ...this.#runtime.actor(via), token: token.name };
    const access = narrow(this.#access, token, `the token ${token.name}`);
    return { actor, access, previews, connectedAt: Date.now() };
  }

  #statelessFor(token: Token): McpHttpHandler {
    const known = this.#stateless.get(token.sha256);
    if (known) return known;
    // Without sessions, the token is all that ties a confirmation to its preview.
    const previews: Previews = new Map();
    const handler = createMcpHandler(() => createMcpServer(this.#runtime, this.#callerOf(token, "http", previews)), {
      legacy: "reject",
      keepAliveMs: this.#keepAliveMs,
    });
    this.#stateless.set(token.sha256, handler);
    this.#watches.push(
      watchListing(this.#runtime, this.#callerOf(token, "http").access, () => {
        handler.notify.toolsChanged();
        handler.notify.resourcesChanged();
        handler.notify.promptsChanged();
      }),
    );
    return handler;
  }

  async #inSession(request: IncomingMessage, response: ServerResponse, token: Token, body: unknown): Promise<void> {
    const given = request.headers["mcp-session-id"];
    const id = typeof given === "string" ? given : randomUUID();
    if (given === undefined) {
      if (!isInitializeRequest(body))
        throw new HttpRefusal(400, "Send initialize first, then its Mcp-Session-Id with every request.");
      const opened = new NodeStreamableHTTPServerTransport({
        sessionIdGenerator: () => id,
        keepAliveMs: this.#keepAliveMs,
      });
      this.#sessions.add(id, opened, token);
      opened.onclose = () => this.#sessions.end(id);
      await createSessionServer(this.#runtime, this.#callerOf(token, "http")).connect(opened);
    }
    const transport = this.#sessions.use(id, token, response);
    if (!(transport instanceof NodeStreamableHTTPServerTransport))
      throw new HttpRefusal(
        404,
        "That session was opened at /sse; post its requests to the URL that its stream announced.",
      );
    await transport.handleRequest(request, response, body);
  }

  async #openEventStream(response: ServerResponse, token: Token): Promise<void> {
    const transport = new SSEServerTransport("/messages", response);
    this.#sessions.add(transport.sessionId, transport, token);
    this.#sessions.use(transport.sessionId, token, response);
    // This transport sends no keep-alives of its own, and Cursor drops a stream that is silent for 300 s.
    const keepAlive = setInterval(
      () => response.writableEnded || response.write(": keep-alive\n\n"),
      this.#keepAliveMs,
    );
    response.once("close", () => {
      clearInterval(keepAlive);
      this.#sessions.end(transport.sessionId);
    });
    await createSessionServer(this.#runtime, this.#callerOf(token, "sse")).connect(transport);
  }
}

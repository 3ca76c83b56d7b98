import type { ServerResponse } from "node:http";
import type { ServeSettings } from "../instance/serve-settings.js";
import { HttpRefusal } from "./http-request.js";
import type { Token } from "./tokens.js";

interface Closable {
  close(): Promise<void>;
}

interface Session {
  transport: Closable;
  tokenHash: string;
  openRequests: number;
  lastUsed: number;
}

/** The sessions of 2025-era clients. One is idle while it has no request or stream open. */
export class Sessions {
  readonly #sessions = new Map<string, Session>();
  readonly #settings: ServeSettings;
  readonly #sweeper: NodeJS.Timeout;

  constructor(settings: ServeSettings) {
    this.#settings = settings;
    this.#sweeper = setInterval(() => this.#sweep(), Math.min(settings.sessionIdleSeconds, 60) * 1000).unref();
  }

  add(id: string, transport: Closable, token: Token): void {
    this.#sweep();
    if (this.#sessions.size >= this.#settings.maxSessions) {
      // Clients seldom end their sessions, so a full table makes room. A token never pushes out another's.
      const idle = [...this.#sessions].filter(
        ([, other]) => other.openRequests === 0 && other.tokenHash === token.sha256,
      );
      const [oldest] = idle.toSorted(([, a], [, b]) => a.lastUsed - b.lastUsed);
      if (!oldest) throw new HttpRefusal(503, "There are too many sessions. The owner can raise serve.maxSessions.");
      this.end(oldest[0]);
    }
    this.#sessions.set(id, { transport, tokenHash: token.sha256, openRequests: 0, lastUsed: Date.now() });
  }

  /** The session's transport, for the token that opened it. It counts as busy until the response ends. */
  use(id: string, token: Token, response: ServerResponse): Closable {
    this.#sweep();
    const session = this.#sessions.get(id);
    if (session?.tokenHash !== token.sha256)
      throw new HttpRefusal(404, "There is no such session; it may have expired.");
    session.openRequests++;
    response.once("close", () => {
      session.openRequests--;
      session.lastUsed = Date.now();
    });
    return session.transport;
  }

  end(id: string): void {
    const session = this.#sessions.get(id);
    this.#sessions.delete(id);
    session?.transport.close().catch(() => undefined);
  }

  close(): void {
    clearInterval(this.#sweeper);
    for (const id of this.#sessions.keys()) this.end(id);
  }

  #sweep(): void {
    const cutoff = Date.now() - this.#settings.sessionIdleSeconds * 1000;
    for (const [id, { openRequests, lastUsed }] of this.#sessions)
      if (openRequests === 0 && lastUsed < cutoff) this.end(id);
  }
}

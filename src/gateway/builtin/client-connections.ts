import type { Socket } from "node:net";
import type { Exchange } from "./exchange.js";
import { closeIfClientLeft } from "./half-close.js";

/** An idle connection outlasts the pools of the usual clients: it is closed after one to two rounds. */
const SWEEP_MS = 120_000;

/** The HTTP/1.1 connections. Node's own keep-alive timeout would set and clear a timer for every request. */
export class ClientConnections {
  readonly #open = new Map<Socket, { latest: Exchange; wasIdle: boolean }>();
  readonly #sweep = setInterval(() => this.#closeIdle(), SWEEP_MS).unref();

  onRequest(socket: Socket, latest: Exchange): void {
    const known = this.#open.get(socket);
    if (known) {
      known.latest = latest;
      known.wasIdle = false;
    } else if (!socket.destroyed) {
      const state = { latest, wasIdle: false };
      this.#open.set(socket, state);
      socket.allowHalfOpen = true;
      socket.once("end", () => closeIfClientLeft(socket, state.latest));
      socket.once("close", () => this.#open.delete(socket));
    }
  }

  latestOn(socket: Socket): Exchange | undefined {
    return this.#open.get(socket)?.latest;
  }

  #closeIdle(): void {
    for (const [socket, state] of this.#open) {
      // A pipelined request may have ended before the one ahead of it has.
      const idle = state.latest.ended && state.latest.response.writableFinished && socket.writableLength === 0;
      if (idle && state.wasIdle) socket.destroy();
      state.wasIdle = idle;
    }
  }

  stop(): void {
    clearInterval(this.#sweep);
  }
}

import { once } from "node:events";
import type { Server, Socket } from "node:net";
import { errnoOf, Failure, messageOf } from "../errors.js";
import { logLine } from "../secrets/scrub.js";
import type { PortSetting } from "../systems/proxy/settings.js";

export interface Listener {
  port: number;
  /** Frees the port; open connections go on. */
  stopAccepting(): void;
  /** Also cuts the open connections. */
  close(): void;
}

function bindFailure(error: unknown, setting: PortSetting, port: number): Failure {
  const hint = `Set gateway.${setting} in netwright.yaml to another port`;
  if (errnoOf(error) === "EADDRINUSE") {
    return new Failure("unavailable", `Port ${port} is in use by another program.`, `${hint}, or stop that program.`);
  }
  if (errnoOf(error) === "EACCES") {
    const service = 'or, on Linux, let the service of "netwright service install --user NAME" start the gateway';
    const message = `Port ${port} cannot be opened: this user may not open ports below 1024.`;
    return new Failure("unavailable", message, `${hint} ${service}.`);
  }
  return new Failure("unavailable", `Port ${port} cannot be opened: ${messageOf(error)}.`, `${hint}.`);
}

export async function listenAt(host: string, port: number, server: Server): Promise<Listener> {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => {
    if (!sockets.has(socket)) sockets.add(socket.once("close", () => sockets.delete(socket)));
  });
  await once(server.listen({ host, port, backlog: 4096 }), "listening");
  server.on("error", (error) => logLine(`Port ${port}: ${error.message}`));
  const address = server.address();
  const stopAccepting = (): void => {
    if (server.listening) server.close();
  };
  return {
    port: typeof address === "object" && address ? address.port : port,
    stopAccepting,
    close() {
      stopAccepting();
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** On both loopback addresses, since clients try ::1 first for `*.localhost`. */
export async function listenOnLoopback(setting: PortSetting, wanted: number, create: () => Server): Promise<Listener> {
  const first = await listenAt("127.0.0.1", wanted, create()).catch((error: unknown) => {
    throw bindFailure(error, setting, wanted);
  });
  try {
    const both = [first, await listenAt("::1", first.port, create())];
    return {
      port: first.port,
      stopAccepting: () => both.forEach((listener) => listener.stopAccepting()),
      close: () => both.forEach((listener) => listener.close()),
    };
  } catch (error) {
    const hasNoIPv6 = errnoOf(error) !== "EADDRINUSE";
    if (hasNoIPv6) return first;
    first.close();
    if (wanted === 0) return listenOnLoopback(setting, wanted, create);
    throw bindFailure(error, setting, wanted);
  }
}

import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { errnoOf, Failure, messageOf } from "../errors.js";
import { joinHostPort, reachable } from "../formats/address.js";
import { requireText } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { VERSION } from "../instance/package.js";
import { listeners, type ServeSettings } from "../instance/serve-settings.js";
import { logLine, scrubText } from "../secrets/scrub.js";
import type { Access } from "../server/access.js";
import { arrivalOf, httpArrival } from "../server/connection.js";
import type { Runtime } from "../server/runtime.js";
import { ConsoleEndpoints } from "./console-endpoints.js";
import { checkHostAndOrigin, HttpRefusal, sendRefusal } from "./http-request.js";
import { MCP_PATHS, McpEndpoints } from "./mcp-endpoints.js";
import { authenticate, type Token } from "./tokens.js";

export interface HttpOptions {
  settings: ServeSettings;
  access: Access;
  /** The default token. */
  secret: string;
}

export interface RunningServer {
  url: string;
  close(): Promise<void>;
}

async function listen(instance: Instance, { tls, host, port }: ServeSettings): Promise<Server> {
  try {
    const server = tls
      ? createTlsServer({
          cert: await requireText(instance.path(tls.cert)),
          key: await requireText(instance.path(tls.key)),
        })
      : createServer();
    await once(server.listen(port, host), "listening");
    return server;
  } catch (error) {
    if (errnoOf(error) === "EADDRINUSE") {
      throw new Failure(
        "unavailable",
        `Port ${port} is in use.`,
        "Choose another with --port, or serve.port in netwright.yaml.",
      );
    }
    throw new Failure(
      "unavailable",
      `Cannot serve${tls ? " TLS" : ""} on ${joinHostPort(host, port)}: ${messageOf(error)}`,
    );
  }
}

export async function serveOnHttp(runtime: Runtime, { settings, access, secret }: HttpOptions): Promise<RunningServer> {
  const instance = await runtime.instance();
  const endpoints = new McpEndpoints(runtime, access, settings);
  const tokenOf = ({ headers }: IncomingMessage): Promise<Token | undefined> =>
    authenticate(instance, secret, headers.authorization);
  const webConsole = new ConsoleEndpoints(runtime, { settings, access, tokenOf });

  const route = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    checkHostAndOrigin(request, settings);
    const url = URL.parse(request.url ?? "", "http://localhost");
    if (url && ConsoleEndpoints.serves(url)) return webConsole.handle(request, response, url);
    if (!url || !MCP_PATHS.includes(url.pathname)) throw new HttpRefusal(404, "MCP is served at /mcp and /sse.");
    const token = await tokenOf(request);
    if (!token) throw new HttpRefusal(401, 'Send a valid token as "Authorization: Bearer TOKEN".');
    await endpoints.handle(request, response, url, token);
  };

  const server = await listen(instance, settings);
  server.on(settings.tls ? "secureConnection" : "connection", arrivalOf);
  server.on("request", (request: IncomingMessage, response: ServerResponse) => {
    httpArrival.run(arrivalOf(request.socket), route, request, response).catch((error: unknown) => {
      if (!(error instanceof HttpRefusal)) logLine(`${request.method} failed: ${messageOf(error)}`);
      if (response.headersSent) response.destroy();
      else
        sendRefusal(response, error instanceof HttpRefusal ? error : new HttpRefusal(500, scrubText(messageOf(error))));
    });
  });

  const address = server.address();
  const port = typeof address === "object" && address ? address.port : settings.port;
  const url = `${settings.tls ? "https" : "http"}://${joinHostPort(reachable({ host: settings.host, port }).host, port)}`;
  await listeners.write(instance, String(process.pid), { pid: process.pid, port, url, release: VERSION });
  return {
    url,
    async close() {
      server.close();
      await endpoints.close();
      server.closeAllConnections();
      await listeners.remove(instance, String(process.pid));
    },
  };
}

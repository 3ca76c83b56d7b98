import { setTimeout as sleep } from "node:timers/promises";
import { issueLeaf } from "../../systems/proxy/authority.js";
import type { Engine, EngineOptions } from "../engine.js";
import { listenOnLoopback } from "../listener.js";
import { certificatesOnDemand } from "./certificates.js";
import { capturesOf } from "./replay.js";
import { Router } from "./router.js";
import { Servers } from "./servers.js";

/** How long requests that are under way get to finish when the gateway stops. */
const GRACE_MS = 2000;

/** The gateway's own proxy. */
export async function start(options: EngineOptions): Promise<Engine> {
  const { settings, authority, record } = options;
  const router = new Router({ ...options, trustForwarded: settings.trustForwarded });
  const servers = new Servers(router, record);
  const http = await listenOnLoopback("httpPort", settings.httpPort, () => servers.plain());

  // For a client that sends no name, as when it connects to an address.
  const { cert, key } = await issueLeaf(authority, ["localhost"]);
  const tls = { cert, key, SNICallback: certificatesOnDemand(authority) };
  const https = await listenOnLoopback("httpsPort", settings.httpsPort, () => servers.secure(tls)).catch(
    (error: unknown) => {
      http.close();
      throw error;
    },
  );

  return {
    httpPort: http.port,
    httpsPort: https.port,
    update: (instance, routes) => Promise.resolve(router.update(instance, routes)),
    captures: capturesOf(router),
    warnings: () => router.warnings(),
    async close() {
      for (const listener of [http, https]) listener.stopAccepting();
      servers.connections.stop();
      const deadline = Date.now() + GRACE_MS;
      // At least once, since the last bytes of an answer go out after it has stopped counting.
      do await sleep(10);
      while (router.underWay.length > 0 && Date.now() < deadline);
      for (const listener of [http, https]) listener.close();
      // The requests that were cut are logged as their sockets close.
      await sleep(10);
    },
  };
}

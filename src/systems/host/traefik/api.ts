import { z } from "zod";
import { HttpClient } from "../../../http/client.js";
import type { Instance } from "../../../instance/instance.js";
import { perInstance } from "../../../instance/per-instance.js";
import type { Listener } from "../proxy-rules.js";
import { hostSettings } from "../settings.js";
import { dynamicConfig, entryPoint, parseConfig } from "./config.js";
import { traefikListeners } from "./listeners.js";

const NAME = "Traefik's API";

const clientOf = perInstance((instance) => {
  const baseUrl = hostSettings(instance).traefik?.api ?? "";
  // An address that leads to another program should not put that program's page into an error.
  return new HttpClient({ name: NAME, baseUrl, timeoutMs: 5000, explain: () => "" });
});

/** What the Traefik of `host.traefik` runs now. Its routers already have the middlewares and TLS of their entry points. */
export async function readTraefikApi(instance: Instance): Promise<Listener[]> {
  const client = clientOf(instance);
  const [raw, entryPoints] = await Promise.all([
    client.json(z.record(z.string(), z.unknown()), { path: "/api/rawdata" }),
    client.json(z.array(entryPoint), { path: "/api/entrypoints", query: { per_page: 10_000 } }),
  ]);
  const tcp = { routers: raw.tcpRouters, services: raw.tcpServices, middlewares: raw.tcpMiddlewares };
  return traefikListeners({
    entryPoints: Object.fromEntries(entryPoints.map((own) => [own.name, own])),
    ...parseConfig(dynamicConfig, { http: raw, tcp }, `the answer of ${NAME}`),
  });
}

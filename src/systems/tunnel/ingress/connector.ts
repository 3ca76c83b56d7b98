import { z } from "zod";
import type { ReservedEndpoint } from "../../../changes/context.js";
import { Failure } from "../../../errors.js";
import { type Endpoint, joinHostPort, reachable, splitHostPort } from "../../../formats/address.js";
import { HttpClient } from "../../../http/client.js";

/** cloudflared's `metrics` address. One that listens on every interface is reached on loopback. */
export function parseMetrics(address: unknown): Endpoint | undefined {
  const endpoint = typeof address === "string" ? splitHostPort(address) : undefined;
  return endpoint && endpoint.port >= 1 && endpoint.port <= 65_535 ? reachable(endpoint) : undefined;
}

/** The settings of the connector, which both Cloudflare providers have. */
export const connectorSettings = {
  binary: z.string().min(1).default("cloudflared"),
  metrics: z
    .string()
    .refine((text) => parseMetrics(text) !== undefined, 'expected an address such as "127.0.0.1:20241"')
    .optional(),
};

/** Unless told otherwise, cloudflared's metrics server takes the first of these that is free. */
export const USUAL_METRICS_PORTS = [20_241, 20_242, 20_243, 20_244, 20_245];

/** The metrics server shows the whole configuration, so no route may lead to it. */
export function metricsEndpoints(own: Endpoint | undefined): ReservedEndpoint[] {
  const usual = USUAL_METRICS_PORTS.map((port) => ({ host: "localhost", port }));
  return [...(own ? [own] : []), ...usual].map((endpoint) => ({ ...endpoint, what: "cloudflared's metrics server" }));
}

const readiness = z.object({ readyConnections: z.number() });

/** How many connections to Cloudflare a connector has; undefined when it does not answer. */
export async function readyConnections({ host, port }: Endpoint): Promise<number | undefined> {
  const client = new HttpClient({
    name: "cloudflared",
    baseUrl: `http://${joinHostPort(host, port)}`,
    timeoutMs: 2000,
  });
  try {
    const request = { path: "/ready", accept: [503], repeatable: false, headers: { connection: "close" } };
    return (await client.json(readiness, request)).readyConnections;
  } catch (error) {
    if (error instanceof Failure) return undefined;
    throw error;
  }
}

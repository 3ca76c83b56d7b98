import { z } from "zod";
import type { ReservedEndpoint } from "../../../changes/context.js";
import { attempt, Failure } from "../../../errors.js";
import { type Endpoint, joinHostPort, reachable, splitHostPort } from "../../../formats/address.js";
import { sameData } from "../../../formats/data.js";
import { HttpClient } from "../../../http/client.js";
import { isRefused } from "../liveness.js";
import { type Ingress, mappingOf, ruleOf } from "./rule.js";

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

/** The settings for Cloudflare's API besides the account and its token. */
export const apiSettings = {
  tunnelId: z.string().min(1).optional(),
  apiUrl: z.string().optional(),
  /** False leaves DNS alone, for a token without that permission. */
  dns: z.boolean().default(true),
  /** Zone ids by name, for a token that may not list zones. */
  zones: z.record(z.string(), z.string("expected the zone's id as text").min(1)).optional(),
};

/** Unless told otherwise, cloudflared's metrics server takes the first of these that is free. */
export const USUAL_METRICS_PORTS = [20_241, 20_242, 20_243, 20_244, 20_245];

/** The metrics server shows the whole configuration, so no route may lead to it. */
export function metricsEndpoints(own: Endpoint | undefined): ReservedEndpoint[] {
  const usual = USUAL_METRICS_PORTS.map((port) => ({ host: "localhost", port }));
  return [...(own ? [own] : []), ...usual].map((endpoint) => ({ ...endpoint, what: "cloudflared's metrics server" }));
}

/** What a connector's metrics server tells. */
export interface Connector {
  address: string;
  /** `stopped` when nothing listens there; `silent` when something does, and does not answer as cloudflared. */
  state: "running" | "stopped" | "silent";
  /** How many it has to Cloudflare. */
  connections: number;
  /** The rules that it runs. They are `remote` when Cloudflare has sent them. */
  loaded?: Ingress & { remote: boolean };
}

const readiness = z.object({ readyConnections: z.number() });
const mapping = z.record(z.string(), z.unknown());
const runningConfig = z.object({
  version: z.number(),
  config: z.object({ ingress: z.array(mapping), originRequest: mapping.nullish() }),
});

function loadedRules({ version, config }: z.output<typeof runningConfig>): Connector["loaded"] {
  const defaults = config.originRequest ?? {};
  const rules = config.ingress.map(({ Handlers, ...entry }) => {
    const { access, ...options } = mappingOf(entry.originRequest);
    // Each rule is shown with the top-level `access`, though only a rule's own is checked, by a handler.
    const inherited = Handlers === null && sameData(access, defaults.access);
    return ruleOf(inherited ? { ...entry, originRequest: options } : entry);
  });
  return { rules, defaults, remote: version >= 0 };
}

function clientOf({ host, port }: Endpoint): HttpClient {
  const baseUrl = `http://${joinHostPort(host, port)}`;
  return new HttpClient({ name: "cloudflared", baseUrl, timeoutMs: 2000, headers: { connection: "close" } });
}

function ask<T>(metrics: Endpoint, path: string, schema: z.ZodType<T>): Promise<T | Failure> {
  return attempt(() => clientOf(metrics).json(schema, { path, accept: [503], repeatable: false }));
}

/** The release that a connector runs, if it answers. */
export async function runningVersion(metrics: Endpoint): Promise<string | undefined> {
  const reply = await attempt(() => clientOf(metrics).request({ path: "/metrics", repeatable: false }));
  return reply instanceof Failure ? undefined : /^build_info\{.*\bversion="([\d.]+)/m.exec(reply.text)?.[1];
}

/** How many connections to Cloudflare a connector has; undefined when it does not answer. */
export async function readyConnections(metrics: Endpoint): Promise<number | undefined> {
  const ready = await ask(metrics, "/ready", readiness);
  return ready instanceof Failure ? undefined : ready.readyConnections;
}

export async function askConnector(metrics: Endpoint): Promise<Connector> {
  const address = joinHostPort(metrics.host, metrics.port);
  const ready = await ask(metrics, "/ready", readiness);
  if (ready instanceof Failure) return { address, state: isRefused(ready) ? "stopped" : "silent", connections: 0 };
  const config = await ask(metrics, "/config", runningConfig);
  const connections = ready.readyConnections;
  if (!(config instanceof Failure)) return { address, state: "running", connections, loaded: loadedRules(config) };
  return { address, state: config.code === "unavailable" ? "silent" : "running", connections };
}

import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import type { Liveness } from "../../../../changes/kind.js";
import type { TunnelStatus } from "../../provider.js";
import type { RemoteTunnel } from "./account.js";
import { readConfiguration } from "./configuration.js";

const connector = z.object({
  id: z.string(),
  version: z.string().nullish(),
  run_at: z.string().nullish(),
  config_version: z.number().nullish(),
  conns: z.array(z.object({ colo_name: z.string().nullish(), is_pending_reconnect: z.boolean().nullish() })).nullish(),
});

export interface Connector {
  id: string;
  version?: string;
  since?: string;
  configVersion?: number;
  /** The data centre of each live connection. A healthy connector has four. */
  connections: string[];
}

/** Those that have a live connection. */
export async function connectorsOf({ path, account }: RemoteTunnel, signal?: AbortSignal): Promise<Connector[]> {
  const listed = await account.api.call(z.array(connector).nullable(), { path: `${path}/connections`, signal });
  return (listed ?? [])
    .map(({ id, version, run_at, config_version, conns }) => ({
      id,
      version: version ?? undefined,
      since: run_at ?? undefined,
      configVersion: config_version ?? undefined,
      connections: (conns ?? [])
        .filter((conn) => !conn.is_pending_reconnect)
        .map((conn) => conn.colo_name ?? "unknown"),
    }))
    .filter(({ connections }) => connections.length > 0);
}

function noConnector({ name }: RemoteTunnel): string {
  return `No connector is running. Start one with "netwright tunnel run ${name}".`;
}

export async function healthOf(tunnel: RemoteTunnel, signal?: AbortSignal): Promise<TunnelStatus> {
  const [connectors, { version }] = await Promise.all([
    connectorsOf(tunnel, signal),
    readConfiguration(tunnel, signal),
  ]);
  const facts = { tunnelId: tunnel.id, configVersion: version, connectors };
  if (connectors.length === 0) return { state: "down", detail: noConnector(tunnel), ...facts };
  const behind = connectors.find(({ configVersion = version }) => configVersion < version);
  const weak = connectors.find(({ connections }) => connections.length < 4);
  const trouble = behind
    ? `Connector ${behind.id} runs an older configuration. Read its log, or restart it.`
    : weak && `Connector ${weak.id} has ${weak.connections.length} of 4 connections. Check its way out to port 7844.`;
  return {
    state: trouble ? "degraded" : "healthy",
    detail: trouble ?? "Every connector is connected and up to date.",
    ...facts,
  };
}

const PICK_UP_WAITS_MS = [250, 750, 2000, 3000];

/** Whether the connectors have taken up the stored configuration, which is pushed to them within seconds. */
export async function livenessOf(tunnel: RemoteTunnel): Promise<Liveness> {
  const stored = (reason: string): Liveness => ({ live: false, warnings: [`This is stored but not live. ${reason}`] });
  const { version } = await readConfiguration(tunnel);
  for (const wait of [0, ...PICK_UP_WAITS_MS]) {
    await sleep(wait);
    const connectors = await connectorsOf(tunnel);
    if (connectors.length === 0) return stored(noConnector(tunnel));
    if (connectors.every(({ configVersion = version }) => configVersion >= version)) return { live: true };
  }
  return stored("A connector has not taken it up yet; tunnel_status shows which.");
}

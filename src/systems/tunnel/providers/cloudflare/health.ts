import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { type Liveness, notLive } from "../../../../changes/kind.js";
import { askConnector } from "../../ingress/connector.js";
import { scopeName } from "../../ingress/routes.js";
import { holdsRule, type RuleTransition } from "../../ingress/rule-edits.js";
import { type IngressStep, holdsOrder, isOrderStep } from "../../ingress/rule-order.js";
import { ruleOf } from "../../ingress/rule.js";
import { type ConnectorAdvice, observeRules, ruleLiveness } from "../../ingress/running.js";
import { readService } from "../../ingress/service.js";
import { stopped, unverified } from "../../liveness.js";
import type { Observation, Route, TunnelStatus } from "../../provider.js";
import type { RemoteTunnel } from "./account.js";
import { type Configuration, readConfiguration } from "./configuration.js";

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
  const listed = await account.api.call(z.array(connector), { path: `${path}/connections`, signal });
  return listed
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

function adviceFor(tunnel: RemoteTunnel): ConnectorAdvice {
  return {
    start: `Start it with "netwright tunnel run ${tunnel.name}".`,
    load: `Check that it runs with the token of ${tunnel.name}, and read its log: it keeps its rules when it refuses new ones.`,
  };
}

function firstBehind(connectors: readonly Connector[], version: number): Connector | undefined {
  return connectors.find(({ configVersion = version }) => configVersion < version);
}

export async function healthOf(tunnel: RemoteTunnel, signal?: AbortSignal): Promise<TunnelStatus> {
  const [connectors, { version }] = await Promise.all([
    connectorsOf(tunnel, signal),
    readConfiguration(tunnel, signal),
  ]);
  const facts = { tunnelId: tunnel.id, configVersion: version, connectors };
  if (connectors.length === 0) return { state: "down", detail: noConnector(tunnel), ...facts };
  const behind = firstBehind(connectors, version);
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

async function connectorsLiveness(
  tunnel: RemoteTunnel,
  { version, ingress }: Configuration,
  step: IngressStep,
): Promise<Liveness> {
  const connectors = await connectorsOf(tunnel);
  // A connector is sent the stored rules when it connects.
  if (connectors.length === 0) return step.after ? stopped(noConnector(tunnel)) : { live: true };
  const behind = firstBehind(connectors, version);
  if (behind) return notLive(`Connector ${behind.id} still runs an older configuration. Read its log, or restart it.`);
  const local = tunnel.metrics && (await askConnector(tunnel.metrics));
  const reported = connectors.every(({ configVersion }) => configVersion !== undefined);
  if (local?.loaded && local.connections > 0 && (reported || connectors.length === 1)) {
    return ruleLiveness(local, step, ingress.defaults, adviceFor(tunnel));
  }
  const fix = `Set tunnels.${tunnel.name}.metrics to have the connector itself asked.`;
  return reported ? { live: true } : unverified(`Cloudflare does not tell which rules the connectors run. ${fix}`);
}

/** New rules apply to new connections only. */
function openSessions({ ref, before, after }: RuleTransition): string[] {
  const was = before && ruleOf(before.entry).service;
  const lasting = was && ["tcp", "bastion", "socks-proxy"].includes(readService(was).type);
  if (!lasting || (after && ruleOf(after.entry).service === was)) return [];
  return [
    `Sessions that are open through ${scopeName(ref)} may last until they end. Restart the connector to cut them.`,
  ];
}

/** Whether the connectors run a rule as a change left it. Cloudflare pushes it to them within seconds. */
export async function verifyRule(tunnel: RemoteTunnel, step: IngressStep, justWritten: boolean): Promise<Liveness> {
  const configuration = await readConfiguration(tunnel);
  if (configuration.local) return notLive(`The connectors of ${tunnel.name} read their rules from a local file.`);
  const { rules } = configuration.ingress;
  if (!(isOrderStep(step) ? holdsOrder(rules, step) : holdsRule(rules, step.ref, step.after))) {
    const what = isOrderStep(step) ? "The order of the rules" : `The rule for ${scopeName(step.ref)}`;
    return notLive(`${what} at Cloudflare is not as this change left it.`);
  }
  let found = await connectorsLiveness(tunnel, configuration, step);
  for (const wait of justWritten ? PICK_UP_WAITS_MS : []) {
    if (found.live || found.stopped || found.unverified) break;
    await sleep(wait);
    found = await connectorsLiveness(tunnel, configuration, step);
  }
  return found.live && !isOrderStep(step) ? { ...found, warnings: openSessions(step) } : found;
}

export async function observe(
  tunnel: RemoteTunnel,
  kind: string,
  routes: readonly Route[],
  signal?: AbortSignal,
): Promise<Observation> {
  const [connectors, { version, ingress }, local] = await Promise.all([
    connectorsOf(tunnel, signal),
    readConfiguration(tunnel, signal),
    tunnel.metrics && askConnector(tunnel.metrics),
  ]);
  const behind = firstBehind(connectors, version);
  const outdated = behind && {
    message: `Connector ${behind.id} of the tunnel ${tunnel.name} runs version ${behind.configVersion} of the rules, and not ${version}. It may serve routes that have been removed since.`,
    fix: "Read its log, and restart it.",
  };
  if (local?.loaded && local.connections > 0) {
    return {
      ...observeRules({ tunnel: tunnel.name, kind, stored: ingress, routes }, local, adviceFor(tunnel)),
      outdated,
    };
  }
  if (connectors.length === 0) return { routes: routes.map((route) => ({ ...route, live: false })) };
  if (outdated) return { routes: [...routes], outdated };
  if (connectors.some(({ configVersion }) => configVersion === undefined)) {
    return { routes: [...routes], unverified: "Cloudflare does not tell which rules the connectors run." };
  }
  return { routes: routes.map((route) => ({ ...route, live: true })) };
}

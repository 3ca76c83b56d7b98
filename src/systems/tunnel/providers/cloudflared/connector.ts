import type { Context } from "../../../../changes/context.js";
import type { Liveness } from "../../../../changes/kind.js";
import type { Endpoint } from "../../../../formats/address.js";
import { askConnector, type Connector } from "../../ingress/connector.js";
import { refsOf, type RuleRef } from "../../ingress/rule-edits.js";
import type { IngressStep } from "../../ingress/rule-order.js";
import {
  type ConnectorAdvice,
  NO_CONNECTION,
  NO_RULES,
  notAnswering,
  observeRules,
  ruleLiveness,
  compareRules,
} from "../../ingress/running.js";
import { type FileReader, judgeByProcess, readersOf } from "../../liveness.js";
import type { Observation, Route, TunnelStatus } from "../../provider.js";
import { type ConfigFile, type LocalTunnel, readConfig } from "./config-file.js";

export function restartAdvice({ name, settings }: LocalTunnel, file: ConfigFile): string {
  return settings.restart
    ? `Check that tunnels.${name}.restart restarts this connector, and that it reads ${file.path}.`
    : `Restart cloudflared, or set tunnels.${name}.restart in netwright.yaml to have that done.`;
}

function adviceFor(tunnel: LocalTunnel, file: ConfigFile, { loaded }: Connector): ConnectorAdvice {
  const overridden = `It takes its rules from Cloudflare, which override ${file.name}. Manage this tunnel with "provider: cloudflare" in netwright.yaml.`;
  return {
    start: `Start it with "netwright tunnel run ${tunnel.name}"; in a container, publish that port.`,
    load: loaded?.remote ? overridden : restartAdvice(tunnel, file),
  };
}

function noMetrics({ name }: ConfigFile): string {
  return `Set "metrics: 127.0.0.1:20241" in ${name} and restart cloudflared, so that it can be asked what it serves.`;
}

export function livenessIn(tunnel: LocalTunnel, file: ConfigFile, connector: Connector, step: IngressStep): Liveness {
  const { connections, loaded } = connector;
  const found = ruleLiveness(connector, step, file.served.defaults, adviceFor(tunnel, file, connector));
  const awaitsRules = (file.data.token || file.data["token-file"]) && connections === 0 && !loaded?.remote;
  if (!found.live || !awaitsRules) return found;
  return {
    live: false,
    warnings: [`This is not verified: with a token, Cloudflare may send other rules. ${NO_CONNECTION}`],
  };
}

function readerOf({ settings }: LocalTunnel, { path }: ConfigFile): FileReader {
  return { program: settings.binary, path, serves: ({ args }) => args.includes("run") };
}

/** A closed metrics port does not mean that it has stopped: a container may not publish it, or it was set since the start. */
async function askLocalConnector(tunnel: LocalTunnel, file: ConfigFile, metrics: Endpoint): Promise<Connector> {
  const connector = await askConnector(metrics);
  const runs = connector.state === "stopped" && (await readersOf(readerOf(tunnel, file)))?.length;
  return runs ? { ...connector, state: "silent" } : connector;
}

export async function verifyRule(tunnel: LocalTunnel, step: IngressStep, { instance }: Context): Promise<Liveness> {
  const file = await readConfig(instance, tunnel);
  const connector = file.metrics && (await askLocalConnector(tunnel, file, file.metrics));
  if (connector?.loaded || connector?.state === "stopped") return livenessIn(tunnel, file, connector, step);
  const why = !connector ? noMetrics(file) : connector.state === "silent" ? notAnswering(connector) : NO_RULES;
  const found = await judgeByProcess(readerOf(tunnel, file), why, restartAdvice(tunnel, file));
  // Whatever answers at the metrics address has not stopped.
  return connector ? { ...found, stopped: false } : found;
}

export async function observe(
  tunnel: LocalTunnel,
  kind: string,
  routes: readonly Route[],
  { instance }: Context,
): Promise<Observation> {
  const file = await readConfig(instance, tunnel);
  if (!file.metrics) return { routes: [...routes], unverified: noMetrics(file) };
  const connector = await askLocalConnector(tunnel, file, file.metrics);
  const stored = { tunnel: tunnel.name, kind, stored: file.served, routes };
  return observeRules(stored, connector, adviceFor(tunnel, file, connector));
}

export async function notYetLoaded(tunnel: LocalTunnel, { instance }: Context): Promise<RuleRef[]> {
  const { metrics, served } = await readConfig(instance, tunnel);
  const { loaded } = (tunnel.settings.restart && metrics && (await askConnector(metrics))) || {};
  if (!loaded || loaded.remote) return [];
  const refs = refsOf(tunnel.name, served.rules);
  return compareRules(served, loaded).missing.flatMap((index) => refs[index] ?? []);
}

export async function status(tunnel: LocalTunnel, { instance }: Context): Promise<TunnelStatus> {
  const file = await readConfig(instance, tunnel);
  if (!file.metrics) return { state: "unknown", detail: noMetrics(file) };
  const connector = await askConnector(file.metrics);
  const { state, connections } = connector;
  if (state !== "running")
    return { state: "down", detail: `${notAnswering(connector)} ${adviceFor(tunnel, file, connector).start}` };
  if (connections === 0) return { state: "down", detail: NO_CONNECTION };
  return { state: "healthy", detail: `cloudflared has ${connections} connections to Cloudflare.`, connections };
}

import { Failure } from "../../../errors.js";
import { type Endpoint, joinHostPort } from "../../../formats/address.js";
import { tryPort } from "../../../host/free-port.js";
import { programPath } from "../../../host/run-command.js";
import { writeAtomic } from "../../../instance/files.js";
import type { Environment, Instance } from "../../../instance/instance.js";
import { isSecretName } from "../../../secrets/mask.js";
import { resolveSecret } from "../../../secrets/reference.js";
import { parseMetrics, USUAL_METRICS_PORTS } from "../ingress/connector.js";
import { cloudflareSettings, remoteTunnel } from "../providers/cloudflare/account.js";
import { fetchToken } from "../providers/cloudflare/tunnel-kind.js";
import { cloudflaredSettings, lintConfig, readConfig } from "../providers/cloudflared/config-file.js";
import { configuredNames } from "../settings.js";
import { type OpenTunnel, openTunnel } from "../tunnels.js";

/** cloudflared announces a quick tunnel's URL in a box. */
export const ANNOUNCEMENT = /\|\s+(https:\/\/[\w.-]+\.trycloudflare\.com)\s/;

/** Follows one start of a connector. */
export interface Observer {
  /** A rejection ends the connector. */
  onLine(line: string): Promise<void>;
  onEnd(): Promise<void>;
}

/** How to start one connector. */
export interface Launch {
  program: string;
  args: string[];
  cwd: string;
  /** The whole environment. Secrets go here, since any user can read a command line. */
  env: Environment;
  metrics: Endpoint;
  observer?: Observer;
}

export interface LaunchFlags {
  binary?: string;
  metrics?: string;
}

interface Connector {
  binary: string;
  config?: string;
  command: string[];
  secrets?: Environment;
  /** The metrics address from the settings. */
  metrics?: string;
  /** One that the configuration file already sets. */
  ownMetrics?: Endpoint;
}

const RUN_BY_CLOUDFLARED = ["cloudflared", "cloudflare"];

/** One of the usual ports if possible, because the guard keeps routes away from those. */
async function freeMetricsAddress(): Promise<string> {
  for (const candidate of [...USUAL_METRICS_PORTS, 0]) {
    const port = await tryPort(candidate);
    if (port) return joinHostPort("127.0.0.1", port);
  }
  throw new Failure("unavailable", "No loopback port is free for cloudflared's metrics server.");
}

/** Without --config, cloudflared would obey the rules of whatever ~/.cloudflared/config.yml there is. */
async function neutralConfig(instance: Instance): Promise<string> {
  const path = instance.path("state", "cloudflared.yml");
  await writeAtomic(path, "no-autoupdate: true\n");
  return path;
}

async function launchOf(instance: Instance, connector: Connector, flags: LaunchFlags): Promise<Launch> {
  const { command, secrets, ownMetrics } = connector;
  const address = flags.metrics ?? connector.metrics ?? (ownMetrics ? undefined : await freeMetricsAddress());
  const metrics = address === undefined ? ownMetrics : parseMetrics(address);
  if (!metrics) throw new Failure("invalid_input", "--metrics takes an address such as 127.0.0.1:20241.");
  const config = connector.config ?? (await neutralConfig(instance));
  // netwright's own credentials are not the connector's, and a stray TUNNEL_TOKEN would run another tunnel.
  const inherited = Object.entries(instance.env).filter(
    ([name]) => !isSecretName(name) && !/^TUNNEL_(URL|TOKEN_FILE|CRED_\w+)$/.test(name),
  );
  return {
    program: flags.binary ?? programPath(instance, connector.binary),
    args: ["tunnel", "--config", config, "--no-autoupdate", ...(address ? ["--metrics", address] : []), ...command],
    cwd: instance.dir,
    env: { ...Object.fromEntries(inherited), ...secrets },
    metrics,
  };
}

/** A tunnel whose connector is cloudflared. */
export async function openRunnable(instance: Instance, name: string): Promise<OpenTunnel> {
  const tunnel = await openTunnel(instance, name);
  if (RUN_BY_CLOUDFLARED.includes(tunnel.providerName)) return tunnel;
  const message = `Only Cloudflare tunnels have a connector that netwright runs, and ${name} is ${tunnel.providerName}.`;
  throw new Failure("invalid_input", message);
}

async function localConnector(instance: Instance, tunnel: OpenTunnel): Promise<Connector> {
  const settings = cloudflaredSettings.parse(tunnel.settings);
  const file = await readConfig(instance, { name: tunnel.name, settings });
  const { errors } = lintConfig(file);
  if (errors.length > 0) throw new Failure("invalid_input", errors.slice(0, 5).join(" "));
  const { binary, metrics, credentials } = settings;
  const secrets = credentials ? { TUNNEL_CRED_CONTENTS: await resolveSecret(instance, credentials) } : {};
  return { binary, metrics, secrets, config: file.path, ownMetrics: file.metrics, command: ["run"] };
}

async function remoteConnector(instance: Instance, tunnel: OpenTunnel): Promise<Connector> {
  const { binary, metrics, token } = cloudflareSettings.parse(tunnel.settings);
  const value = token
    ? await resolveSecret(instance, token)
    : await fetchToken(await remoteTunnel(instance, tunnel.name));
  return { binary, metrics, secrets: { TUNNEL_TOKEN: value }, command: ["run"] };
}

export async function namedLaunch(instance: Instance, name: string, flags: LaunchFlags): Promise<Launch> {
  const tunnel = await openRunnable(instance, name);
  const connectorOf = tunnel.providerName === "cloudflared" ? localConnector : remoteConnector;
  return launchOf(instance, await connectorOf(instance, tunnel), flags);
}

/** A tunnel without an account, from a random public name to `url`. It runs the cloudflared of a named tunnel, if any. */
export function quickConnector(instance: Instance, url: string, flags: LaunchFlags = {}): Promise<Launch> {
  const named = configuredNames(instance)
    .filter((name) => RUN_BY_CLOUDFLARED.includes(String(instance.setting("tunnels", name, "provider"))))
    .map((name) => instance.setting("tunnels", name, "binary"));
  const binary = named.find((each) => typeof each === "string") ?? "cloudflared";
  return launchOf(instance, { binary, command: ["--url", url] }, flags);
}

import { resolve } from "node:path";
import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { isLoopback } from "../../formats/address.js";
import { serveSettings } from "../../instance/serve-settings.js";
import { logLine } from "../../secrets/scrub.js";
import type { Runtime } from "../../server/runtime.js";
import { type RunningServer, serveOnHttp } from "../../transports/http-server.js";
import { DEFAULT_TOKEN_FILE, defaultToken } from "../../transports/tokens.js";
import { type AccessFlags, accessOf, parsePort, runtimeOf, withAccessFlags } from "../options.js";
import { print } from "../output.js";
import { onShutdown } from "../shutdown.js";

export interface ServeFlags extends AccessFlags {
  port?: number;
  host?: string;
  tlsCert?: string;
  tlsKey?: string;
}

export function withServeFlags(command: Command): Command {
  return withAccessFlags(command)
    .option("--port <port>", "the port of the MCP server (default: 7420)", parsePort)
    .option("--host <address>", "the address to bind (default: 127.0.0.1)")
    .option("--tls-cert <file>", "serve HTTPS with this PEM certificate")
    .option("--tls-key <file>", "the certificate's key");
}

export async function startHttp(
  runtime: Runtime,
  flags: ServeFlags,
): Promise<RunningServer & { secret: string; tokenSource: string }> {
  const instance = await runtime.instance();
  const { env } = instance;
  const { tlsCert: cert, tlsKey: key } = flags;
  if (!cert !== !key) throw new Failure("invalid_input", "--tls-cert and --tls-key go together.");
  const configured = serveSettings(instance);
  const settings = {
    ...configured,
    port: flags.port ?? (env.TAILSCALE_MCP_PORT ? parsePort(env.TAILSCALE_MCP_PORT) : configured.port),
    host: flags.host || env.TAILSCALE_MCP_HOST || configured.host,
    tls: cert && key ? { cert: resolve(cert), key: resolve(key) } : configured.tls,
  };
  const variable = ["NETWRIGHT_TOKEN", "TAILSCALE_MCP_AUTH_TOKEN"].find((name) => env[name]?.trim());
  const secret = await defaultToken(instance, variable && env[variable]);
  const server = await serveOnHttp(runtime, { settings, secret, access: accessOf(flags) });
  if (!settings.tls && !isLoopback(settings.host)) {
    logLine(
      `${settings.host} is not loopback, and without TLS the token crosses the network in the clear. Set serve.tls.`,
    );
  }
  runtime.keepUp();
  return { ...server, secret, tokenSource: variable ? `$${variable}` : instance.path(DEFAULT_TOKEN_FILE) };
}

export async function serve(runtime: Runtime, flags: ServeFlags): Promise<void> {
  const server = await startHttp(runtime, flags);
  onShutdown(() => server.close());
  print(`Serving MCP at ${server.url}/mcp and ${server.url}/sse`);
  print(`The console is at ${server.url}/ ("netwright console" signs a browser in)`);
  print(`The bearer token is in ${server.tokenSource}`);
}

export function register(program: Command): void {
  withServeFlags(program.command("serve"))
    .description("serve MCP over Streamable HTTP and SSE")
    .action((flags: ServeFlags, command: Command) => serve(runtimeOf(command), flags));
}

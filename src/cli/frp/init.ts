import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Command } from "commander";
import { recordAction } from "../../changes/apply/owner-action.js";
import { runWrite } from "../../changes/write-path.js";
import { Failure } from "../../errors.js";
import { createInstance } from "../../instance/create.js";
import type { Instance } from "../../instance/instance.js";
import type { Runtime } from "../../server/runtime.js";
import { patchSettings, settingsPath } from "../../systems/frp/install/own-settings.js";
import { createConfig, type NewFile, planWebServer } from "../../systems/frp/install/setup.js";
import { type Role, roleByName } from "../../systems/frp/role.js";
import { frpSettings } from "../../systems/frp/settings.js";
import { contextOf, parsePort, runtimeOf } from "../options.js";
import { print } from "../output.js";
import { writeAsPerson } from "../person.js";

interface Flags extends NewFile {
  server?: boolean;
  config?: string;
}

function chosenFile(instance: Instance, { server, config }: Flags): { path: string; role: Role } {
  if (config) return { path: resolve(config), role: server ? "server" : roleByName(config) };
  if (!instance.has("frp"))
    return { path: instance.path(server ? "frps.toml" : "frpc.toml"), role: server ? "server" : "client" };
  const settings = frpSettings(instance);
  if (!server || settings.role === "server") return { path: settings.config, role: settings.role };
  throw new Failure(
    "conflict",
    `This instance manages the client file ${settings.config}.`,
    "Give frps an instance of its own, with --instance DIR.",
  );
}

async function turnOnWebServer(runtime: Runtime, adminPort: number | undefined): Promise<void> {
  const context = await runtime.context(runtime.actor("cli"));
  await writeAsPerson({}, (controls) =>
    runWrite(
      context,
      { tool: "frp init", args: { adminPort }, ...controls, plan: (draft) => planWebServer(context, draft, adminPort) },
      { byPerson: true },
    ),
  );
}

async function init(flags: Flags, command: Command): Promise<void> {
  const runtime = runtimeOf(command);
  await createInstance(runtime.dir);
  const instance = await runtime.instance();
  const { path, role } = chosenFile(instance, flags);
  const adopts = existsSync(path);
  const repoints = Boolean(flags.config) || !instance.has("frp");
  const setUp = async (): Promise<{ tokenReference?: string }> => {
    const tokenReference = adopts ? undefined : await createConfig(instance, path, role, flags);
    const settings = { config: settingsPath(instance, path), role: role === roleByName(path) ? null : role };
    if (repoints) await patchSettings(instance, settings);
    return { tokenReference };
  };
  const action = {
    tool: "frp init",
    summary: `${adopts ? "Manage" : "Create and manage"} ${path}`,
    howToRevert: "take the frp section out of netwright.yaml.",
  };
  const token =
    adopts && !repoints ? undefined : (await recordAction(await contextOf(command), action, setUp)).tokenReference;
  print(adopts ? `Managing ${path}` : `Created ${path}, with its web server on loopback behind a generated password.`);
  if (token) print(`The token for its clients is at ${token}`);
  if (!adopts && role === "server") {
    const https = flags.httpsPort
      ? `https proxies on port ${flags.httpsPort}`
      : "https proxies need vhostHTTPSPort in that file";
    print(`http proxies are served on port ${flags.httpPort ?? flags.serverPort ?? 7000}; ${https}.`);
  }
  const { serverAddr, serverPort, httpPort, httpsPort, subdomainHost } = flags;
  if (adopts && (serverAddr ?? serverPort ?? flags.token ?? httpPort ?? httpsPort ?? subdomainHost))
    print("The file exists, so its server, ports and token stay as they are.");
  if (adopts) await turnOnWebServer(runtime, flags.adminPort);
  print(
    `Next: ${adopts ? '"netwright frp validate" and "netwright frp status"' : '"netwright frp install", then "netwright frp service install"'}.`,
  );
}

export function registerInit(frp: Command): void {
  frp
    .command("init")
    .description("adopt an frp file or create one, and turn its admin API on; safe to repeat")
    .option("--config <file>", "the file to adopt or create (default: frpc.toml in the instance)")
    .option("--server", "manage frps instead of frpc")
    .option("--server-addr <host>", "for a new client file: where frps runs")
    .option("--server-port <port>", "for a new file: frps's port (default: 7000)", parsePort)
    .option(
      "--http-port <port>",
      "for a new server file: where http proxies are served (default: frps's port)",
      parsePort,
    )
    .option(
      "--https-port <port>",
      "for a new server file: where https proxies are served (default: nowhere)",
      parsePort,
    )
    .option("--subdomain-host <domain>", "for a new server file: the domain that a proxy's subdomain goes under")
    .option("--token <secret>", "for a new file: ${ENV}, file:PATH or vault:MOUNT/PATH#KEY")
    .option("--admin-port <port>", "the admin API's port (default: 7400, or 7500 for frps)", parsePort)
    .action(init);
}

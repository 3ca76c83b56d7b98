import { resolve } from "node:path";
import type { Context } from "../../../changes/context.js";
import { checkServedPath } from "../../../changes/guard/files.js";
import { checkFeature, checkHostName } from "../../../changes/guard/guard.js";
import { checkSocketTarget, checkTarget, isTargetAllowed } from "../../../changes/guard/targets.js";
import { Failure } from "../../../errors.js";
import { type Endpoint, isLoopback, splitHostPort } from "../../../formats/address.js";
import { sameData, valueAt } from "../../../formats/data.js";
import { SETTINGS_FILE } from "../../../instance/instance.js";
import type { Config } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { localEndpoint, textAt, textsAt } from "./facts.js";
import type { Fields } from "./keys.js";

const GUARDED_PLUGINS = new Map([
  ["static_file", "The static_file plugin serves files from this machine."],
  ["http_proxy", "The http_proxy plugin reaches everything that this machine can."],
  ["socks5", "The socks5 plugin reaches everything that this machine can."],
  ["virtual_net", "The virtual_net plugin joins this machine to a network."],
]);

interface Route {
  endpoint: Endpoint;
  sendsHost?: string;
}

/** `localPort` counts beside a plugin too, since a health check still dials it. */
function routesOf(fields: Fields): Route[] {
  const local = localEndpoint(fields);
  const plugin = splitHostPort(textAt(fields, "plugin", "localAddr") ?? "");
  return [
    ...(local ? [{ endpoint: local, sendsHost: textAt(fields, "hostHeaderRewrite") }] : []),
    ...(plugin ? [{ endpoint: plugin, sendsHost: textAt(fields, "plugin", "hostHeaderRewrite") }] : []),
  ];
}

async function checkServedFolder({ instance }: Context, { settings, files }: Config, localPath: string): Promise<void> {
  const own = ["secrets", "state", "ca", "logs", SETTINGS_FILE].map((name) => instance.path(name));
  await checkServedPath(resolve(settings.workDir, localPath), [...own, ...files.map(({ path }) => path)]);
}

/** Holds to the guard whatever `next` reaches or opens that `earlier`, already in the file, did not. */
export async function guardEntry(
  context: Context,
  config: Config,
  next: Definition,
  earlier?: Definition,
): Promise<void> {
  const { instance } = context;
  const { fields } = next;
  const was = earlier?.fields ?? {};
  const changed = (...keys: string[]): boolean =>
    keys.some((key) => !sameData(valueAt(was, key.split(".")), valueAt(fields, key.split("."))));
  const option = (key: string): string | undefined => textAt(fields, "plugin", key);

  const address = option("localAddr");
  if (address && changed("plugin.localAddr") && !splitHostPort(address))
    throw new Failure("invalid_input", '"plugin.localAddr" must be host:port.');
  if (changed("localIP") && textAt(fields, "localPort")) {
    throw new Failure(
      "invalid_input",
      'A new "localIP" needs a "localPort" too: the one in the file comes from a variable that is not set here.',
    );
  }
  for (const route of routesOf(fields)) {
    const known = routesOf(was).filter(({ endpoint }) => sameData(endpoint, route.endpoint));
    // Another Host header matters only where it is what made a reserved port acceptable.
    const stands = known.some(
      ({ sendsHost }) =>
        sendsHost === route.sendsHost || sendsHost === undefined || !isTargetAllowed(instance, route.endpoint),
    );
    if (!stands) await checkTarget(context, route.endpoint, route.sendsHost);
  }

  const plugin = option("type") ?? "";
  const why = GUARDED_PLUGINS.get(plugin);
  if (why && changed("plugin.type", "plugin.localPath", "plugin.destinationIP"))
    checkFeature(instance, `frp.${plugin}`, why);
  const [folder, socket] = [option("localPath"), option("unixPath")];
  if (folder && changed("plugin.localPath")) await checkServedFolder(context, config, folder);
  if (socket && changed("plugin.unixPath")) checkSocketTarget(instance, resolve(config.settings.workDir, socket));
  if (["crtPath", "keyPath"].some((key) => option(key) && changed(`plugin.${key}`))) {
    checkFeature(instance, "frp.certificate_files", "A certificate path makes frpc read a file on this machine.");
  }

  const bindAddr = textAt(fields, "bindAddr");
  if (bindAddr && !isLoopback(bindAddr) && changed("bindAddr", "bindPort", "serverName", "serverUser")) {
    checkFeature(instance, "frp.visitor_bind", `A visitor on ${bindAddr} is open to the network.`);
  }
  for (const host of textsAt(fields, "customDomains")) {
    if (!textsAt(was, "customDomains").includes(host)) checkHostName(instance, host.toLowerCase());
  }
  const subdomain = textAt(fields, "subdomain");
  if (subdomain && changed("subdomain"))
    checkHostName(instance, [subdomain, config.settings.subDomainHost].filter(Boolean).join(".").toLowerCase());
}

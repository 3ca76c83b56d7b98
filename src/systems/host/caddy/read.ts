import { posix } from "node:path";
import { Failure } from "../../../errors.js";
import { joinHostPort } from "../../../formats/address.js";
import { processesOf } from "../../../host/processes.js";
import { HttpClient } from "../../../http/client.js";
import { readText } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { perInstance } from "../../../instance/per-instance.js";
import type { ContainerFiles } from "../containers/files.js";
import type { Container } from "../docker.js";
import { type Listener, type Target, withTargets } from "../proxy-rules.js";
import { hostSettings } from "../settings.js";
import { caddyConfig } from "./config.js";
import { caddyListeners } from "./listeners.js";

interface Caddyfile {
  path: string;
  text: string;
}

function caddyfilePath(args: readonly string[], folder: string): string {
  const given = /(?:^| )(?:--?config|-c)[ =](\S+)/.exec(args.join(" "))?.[1];
  return posix.resolve(folder, given ?? "Caddyfile");
}

/** Caddy's JSON has no line numbers, so each upstream is looked up in the Caddyfile by its address. */
function withPlaces(listeners: Listener[], file: Caddyfile | undefined): Listener[] {
  const lines = new Map<string, number>();
  for (const [index, line] of (file?.text.split("\n") ?? []).entries()) {
    for (const [address] of line.replace(/(^|\s)#.*/, "").matchAll(/(?<![\w.-])(?:[\w.-]*|\[[\da-f:]+\]):\d+/gi)) {
      if (!lines.has(address.toLowerCase())) lines.set(address.toLowerCase(), index + 1);
    }
  }
  const placed = (target: Target): Target[] => {
    const line = lines.get(joinHostPort(target.host, target.port)) ?? lines.get(`:${target.port}`);
    return [{ ...target, place: line === undefined ? undefined : `${file?.path}:${line}` }];
  };
  return listeners.map((listener) => withTargets(listener, placed));
}

const adminOf = perInstance((instance) => {
  const admin = hostSettings(instance).caddy?.admin ?? "";
  const place =
    typeof admin === "string"
      ? { baseUrl: "http://127.0.0.1", socketPath: instance.path(admin) }
      : { baseUrl: `http://${joinHostPort(admin.host, admin.port)}` };
  return new HttpClient({ name: "Caddy's admin API", ...place, timeoutMs: 5000 });
});

/** The files that the running Caddy processes were started with. */
async function startedCaddyfiles(): Promise<Caddyfile[]> {
  const files: Caddyfile[] = [];
  for (const { args, cwd = "/" } of (await processesOf(["caddy"])) ?? []) {
    const path = caddyfilePath(args, cwd);
    const text = (await readText(path).catch(() => undefined))?.text;
    if (text !== undefined) files.push({ path, text });
  }
  return files;
}

/** The Caddy that `host.caddy` names. */
export async function readCaddy(instance: Instance): Promise<Listener[]> {
  const [config, files] = await Promise.all([
    adminOf(instance).json(caddyConfig, { path: "/config/" }),
    startedCaddyfiles(),
  ]);
  return withPlaces(caddyListeners(config), new Set(files.map(({ path }) => path)).size === 1 ? files[0] : undefined);
}

function parseSaved({ path, text }: Caddyfile): Listener[] {
  let config;
  try {
    config = caddyConfig.parse(JSON.parse(text));
  } catch {
    // The parser's own message would quote the file.
    throw new Failure("upstream_error", `${path} is not a configuration of Caddy.`);
  }
  return caddyListeners(config);
}

/** A container's admin API is on its own loopback, but Caddy saves each configuration that it loads. */
export async function readContainedCaddy(files: ContainerFiles, container: Container): Promise<Listener[]> {
  const { variables, args, workingDir } = container;
  const given = variables.get("XDG_CONFIG_HOME");
  const homes = given ? [given] : ["/config", "/root/.config"];
  const paths = homes.map((home) => posix.join(home, "caddy/autosave.json"));
  const [saved, caddyfile] = await Promise.all([
    files.readFirst(paths),
    files.readFirst([caddyfilePath(args, workingDir)]),
  ]);
  if (/^\s*persist_config\s+off\b/m.test(caddyfile?.text ?? "")) {
    throw new Failure("unavailable", 'With "persist_config off" it does not save the configuration that it runs.');
  }
  if (!saved) throw new Failure("not_found", `Docker gives no file ${paths[0]} for it.`);
  return withPlaces(parseSaved(saved), caddyfile);
}

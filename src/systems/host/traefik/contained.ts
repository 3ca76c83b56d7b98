// Traefik in a container, without its API. This does what Traefik does as it starts:
//
// 1. Its entry points and providers come from a file, or else from its flags, or else from its variables.
// 2. Its routers come from the containers' labels, and from the files of its file provider.
// 3. Each router gets the middlewares and the TLS of its entry points.

import { posix } from "node:path";
import { parse as parseToml } from "smol-toml";
import { parse as parseYaml } from "yaml";
import { Failure } from "../../../errors.js";
import { sameData } from "../../../formats/data.js";
import type { ContainerFiles } from "../containers/files.js";
import type { ContainerNetworks } from "../containers/networks.js";
import type { Container } from "../docker.js";
import type { Listener } from "../proxy-rules.js";
import {
  type DynamicConfig,
  dynamicConfig,
  type EntryPoint,
  parseConfig,
  type Protocol,
  type Router,
  type StaticConfig,
  staticConfig,
  type TraefikConfig,
  treeOf,
} from "./config.js";
import { labelledConfig } from "./labels.js";
import { traefikListeners } from "./listeners.js";

const USE_API = "Set host.traefik.api";
const UNFILLED = "netwright-unfilled-template";
const READ_PROVIDERS = ["docker", "file", "providersthrottleduration", "precedence"];

function dataIn(path: string, text: string): unknown {
  try {
    return path.endsWith(".toml") ? parseToml(text) : parseYaml(text, { merge: true, logLevel: "error" });
  } catch {
    // The parser's own message would quote the file.
    throw new Failure("upstream_error", `${path} is not plain YAML or TOML. ${USE_API}.`);
  }
}

/** "--a.b=c", "--a.b c", or "--a.b" for true. */
function flagsIn(args: readonly string[]): [string, string][] {
  return args.flatMap((arg, index): [string, string][] => {
    const [, key, value] = /^--([^=]+)(?:=(.*))?$/s.exec(arg) ?? [];
    const next = args[index + 1];
    return key ? [[key, value ?? (next === undefined || next.startsWith("-") ? "true" : next)]] : [];
  });
}

async function readStatic(files: ContainerFiles, { args, variables, workingDir }: Container): Promise<StaticConfig> {
  const flags = flagsIn(args);
  const given = flags.filter(([key]) => key.toLowerCase() === "configfile").map(([, path]) => path);
  const usual = ["/etc/traefik", "."].flatMap((folder) =>
    ["toml", "yaml", "yml"].map((end) => `${folder}/traefik.${end}`),
  );
  const file = await files.readFirst([...given, ...usual].map((path) => posix.resolve(workingDir, path)));
  if (file) return parseConfig(staticConfig, dataIn(file.path, file.text), file.path);
  const own = [...variables].filter(([name]) => name.startsWith("TRAEFIK_"));
  const asFlags = own.map(([name, value]) => [name.toLowerCase().split("_").slice(1).join("."), value] as const);
  return parseConfig(staticConfig, treeOf(flags.length > 0 ? flags : asFlags), "its flags or variables");
}

interface Provided {
  provider: "docker" | "file";
  place: string;
  config: DynamicConfig;
}

async function readFileProvider(
  files: ContainerFiles,
  { providers }: StaticConfig,
  folder: string,
): Promise<Provided[]> {
  const { directory, filename } = providers.file ?? {};
  const listed = directory ? await files.list(posix.resolve(folder, directory)) : [];
  const paths = !directory && filename ? [posix.resolve(folder, filename)] : listed;
  const provided: Provided[] = [];
  for (const path of paths.filter((own) => /\.(toml|ya?ml)$/i.test(own))) {
    const text = (await files.read(path)) ?? "";
    // A template that fills in a value, such as a password, leaves the rest readable. One in a rule does not.
    const data = dataIn(path, text.replace(/\{\{\s*env\s[^{}]*\}\}/g, UNFILLED));
    provided.push({ provider: "file", place: path, config: parseConfig(dynamicConfig, data, path) });
  }
  return provided;
}

/** Replicas each add a server to one service. Traefik drops a router that two containers define differently. */
function merge(into: Protocol, from: Protocol, { provider, place }: Provided, places: Map<string, string>): void {
  for (const [name, middleware] of Object.entries(from.middlewares))
    into.middlewares[`${name}@${provider}`] ??= middleware;
  for (const [name, service] of Object.entries(from.services)) {
    const known = (into.services[`${name}@${provider}`] ??= service);
    if (known === service) places.set(`${name}@${provider}`, place);
    else if (provider === "docker") known.loadbalancer?.servers.push(...(service.loadbalancer?.servers ?? []));
  }
  for (const [name, router] of Object.entries(from.routers)) {
    const known = (into.routers[`${name}@${provider}`] ??= router);
    if (provider === "docker" && !sameData(known, router)) known.status = "disabled";
  }
  const routing = JSON.stringify([from.routers, from.services]);
  if (routing.includes(UNFILLED) || routing.includes("{{")) {
    throw new Failure("upstream_error", `${place} has a template in a router or a service. ${USE_API}.`);
  }
}

function entryPointsOf({ entrypoints, api }: StaticConfig): Record<string, EntryPoint> {
  return {
    ...(Object.keys(entrypoints).length === 0 && { http: { address: ":80" } }),
    ...(api?.insecure && { traefik: { address: ":8080" } }),
    ...entrypoints,
  };
}

/** One copy of an HTTP router for each of its entry points, as each may add middlewares and TLS. */
function atEntryPoints(name: string, router: Router, all: Record<string, EntryPoint>): [string, Router][] {
  const entries = Object.entries(all).filter(([entry]) =>
    router.entrypoints.some((own) => own.toLowerCase() === entry.toLowerCase()),
  );
  if (entries.every(([, { http }]) => !http?.tls && !http?.middlewares.length)) return [[name, router]];
  return entries.map(([entry, { http }]) => {
    const middlewares = [...(http?.middlewares ?? []), ...router.middlewares];
    const own = { ...router, entrypoints: [entry], middlewares, tls: router.tls ?? http?.tls };
    return [entries.length > 1 ? `${entry}-${name}` : name, own];
  });
}

/** The routers that Traefik adds by itself. */
function internalRouters({ api }: StaticConfig, entryPoints: Record<string, EntryPoint>): [string, Router][] {
  const internal = (entry: string, service: string, priority: number): Router => {
    return { rule: "PathPrefix(`/`)", entrypoints: [entry], middlewares: [], parentrefs: [], service, priority };
  };
  const routers: [string, Router][] = [];
  if (api?.insecure) routers.push(["api@internal", internal("traefik", "api@internal", Number.MAX_SAFE_INTEGER)]);
  for (const [entry, { http }] of Object.entries(entryPoints)) {
    const redirection = http?.redirections?.entrypoint;
    const priority = Number(redirection?.priority ?? Number.MAX_SAFE_INTEGER);
    if (redirection) routers.push([`${entry}-redirection@internal`, internal(entry, "noop@internal", priority)]);
  }
  return routers;
}

function assemble(settings: StaticConfig, provided: readonly Provided[]): TraefikConfig {
  const { http, tcp } = dynamicConfig.parse({});
  const places = new Map<string, string>();
  for (const own of provided) {
    merge(http, own.config.http, own, places);
    merge(tcp, own.config.tcp, own, places);
  }
  const entryPoints = entryPointsOf(settings);
  const all = Object.keys(entryPoints).filter((entry) => entry !== "traefik");
  const marked = all.filter((entry) => entryPoints[entry]?.asdefault);
  for (const router of [...Object.values(http.routers), ...Object.values(tcp.routers)]) {
    if (router.entrypoints.length === 0) router.entrypoints = marked.length > 0 ? marked : all;
    router.rulesyntax ??= settings.core?.defaultrulesyntax;
  }
  const routers = Object.entries(http.routers).flatMap(([name, router]) => atEntryPoints(name, router, entryPoints));
  http.routers = Object.fromEntries([...routers, ...internalRouters(settings, entryPoints)]);
  return { entryPoints, http, tcp, places };
}

export async function readTraefikLabels(
  files: ContainerFiles,
  traefik: Container,
  networks: ContainerNetworks,
): Promise<Listener[]> {
  const settings = await readStatic(files, traefik);
  const unread = Object.keys(settings.providers).find((name) => !READ_PROVIDERS.includes(name));
  if (unread) throw new Failure("not_configured", `It has routers from its ${unread} provider. ${USE_API}.`);
  const { docker, file } = settings.providers;
  if (!docker && !file) throw new Failure("not_found", `No provider was found in its settings. ${USE_API}.`);
  const labelled = networks.all.flatMap((container): Provided[] => {
    const config = docker && labelledConfig(container, docker, networks);
    return config ? [{ provider: "docker", place: `the labels of ${container.name}`, config }] : [];
  });
  const provided = [...labelled, ...(await readFileProvider(files, settings, traefik.workingDir))];
  return traefikListeners(assemble(settings, provided));
}

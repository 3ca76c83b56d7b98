import { type Failure, toFailure } from "../../../errors.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, loadConfig } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { textAt } from "../entries/facts.js";
import { type Configured, configuredEntries } from "../entries/listing.js";
import { entryKey } from "../entries/state.js";
import type { Role } from "../role.js";
import { dashboardApi, fetchServerInfo, servedProxies, type ServedProxy, type ServerInfo, wireName } from "./api.js";
import {
  driftOf,
  type Loaded,
  loginAtRest,
  type Observation,
  observe,
  otherFileWarning,
  otherServerWarning,
} from "./observe.js";
import { failsHealthCheck, servedAt } from "./proxy-state.js";

export interface StatusRow {
  name: string;
  type?: string;
  /** frpc's own word, or "disabled", "not loaded", "visitor" or "unknown". */
  status: string;
  error?: string;
  remoteAddr?: string;
  /** How what frpc has loaded differs from the file. */
  drift?: string;
  /** frps's view: "online" or "offline". */
  server?: string;
  connections?: number;
  bytesInToday?: number;
  bytesOutToday?: number;
}

export interface Status {
  role: Role;
  config: string;
  /** Null when that is not known, as without an API to ask. */
  running: boolean | null;
  /** Whether frpc is logged in to frps, when anything shows it. */
  loggedIn?: boolean;
  serverAddr?: string;
  server?: ServerInfo;
  counts: Record<string, number>;
  warnings: string[];
  rows: StatusRow[];
}

function traffic(served: ServedProxy | undefined): Partial<StatusRow> {
  if (!served) return {};
  return {
    server: served.status,
    connections: served.curConns,
    bytesInToday: served.todayTrafficIn,
    bytesOutToday: served.todayTrafficOut,
  };
}

function loadedRow(loaded: Loaded): StatusRow {
  const { name, fields, proxy } = loaded;
  const type = textAt(fields, "type");
  if (!proxy) return { name, type, status: "visitor" };
  const unhealthy = failsHealthCheck(proxy, loaded) ? "its health check does not pass" : undefined;
  return {
    name,
    type,
    status: proxy.status,
    error: proxy.err || unhealthy,
    remoteAddr: servedAt(proxy) || undefined,
  };
}

function clientRows(config: Config, entries: Configured[], seen: Observation, served: ServedProxy[]): StatusRow[] {
  const onServer = new Map(served.map((proxy) => [proxy.name, proxy]));
  const rowOf = (
    entry: Configured | undefined,
    loaded: Loaded | undefined,
    { section, name, fields }: Definition,
  ): StatusRow => {
    const wanted = entry?.enabled ? entry : undefined;
    const unloaded = seen.noAnswer ? (section === "visitors" ? "visitor" : "unknown") : "not loaded";
    return {
      ...(loaded ? loadedRow(loaded) : { name, type: textAt(fields, "type"), status: wanted ? unloaded : "disabled" }),
      // An frpc that is not logged in shows no entry, so nothing follows from one that is missing.
      drift: !loaded && (seen.noAnswer || seen.login.loggedIn === false) ? undefined : driftOf(wanted, loaded),
      ...traffic(section === "proxies" ? onServer.get(wireName(config, name)) : undefined),
    };
  };
  const inFile = new Set(entries.map(entryKey));
  const strays = [...seen.loaded.values()].filter((loaded) => !inFile.has(entryKey(loaded)));
  return [
    ...entries.map((entry) => rowOf(entry, seen.loaded.get(entryKey(entry)), entry)),
    ...strays.map((loaded) => rowOf(undefined, loaded, loaded)),
  ];
}

function serverRow(proxy: ServedProxy): StatusRow {
  const { name, type, status, conf } = proxy;
  const names = [...(conf?.customDomains ?? []), conf?.subdomain].filter(Boolean).join(",");
  return {
    name,
    type,
    status,
    remoteAddr: conf?.remotePort ? `:${conf.remotePort}` : names || undefined,
    ...traffic(proxy),
    server: undefined,
  };
}

interface ServerView {
  info?: ServerInfo;
  proxies: ServedProxy[];
  failure?: Failure;
}

async function askServer(instance: Instance, config: Config): Promise<ServerView> {
  try {
    const dashboard = await dashboardApi(instance, config);
    return dashboard
      ? { info: await fetchServerInfo(dashboard), proxies: await servedProxies(dashboard) }
      : { proxies: [] };
  } catch (error) {
    return { proxies: [], failure: toFailure(error) };
  }
}

type Findings = Pick<Status, "running" | "loggedIn" | "warnings" | "rows">;

function serverStatus({ info, proxies, failure }: ServerView): Findings {
  const answers = info !== undefined || failure?.details.status !== undefined;
  return {
    running: answers || (failure?.details.errno === "ECONNREFUSED" ? false : null),
    warnings: info ? [] : [failure?.message ?? `frps's dashboard is off. "netwright frp init" turns it on.`],
    rows: proxies.map(serverRow),
  };
}

const RUNNING = { stopped: false, running: true, "no api": null, unknown: null };

async function clientStatus(instance: Instance, config: Config, server: ServerView): Promise<Findings> {
  const seen = await observe(instance, config);
  const { noAnswer, otherFile } = seen;
  const login = loginAtRest(config, seen);
  return {
    running: noAnswer ? RUNNING[noAnswer.state] : true,
    loggedIn: login.loggedIn,
    warnings: [
      noAnswer &&
        (noAnswer.state === "stopped" ? noAnswer.reason : `What frpc runs is not verified. ${noAnswer.reason}`),
      login.reason && `${login.reason} ${login.fix}`,
      otherFile && otherFileWarning(config),
      otherServerWarning(config, seen),
      server.failure?.message,
      ...config.unreadable,
    ].filter((warning) => typeof warning === "string"),
    rows: clientRows(config, await configuredEntries(instance, config), seen, server.proxies),
  };
}

/** The files joined with what frpc and frps say. An API that cannot be reached is a warning, not an error. */
export async function frpStatus(instance: Instance): Promise<Status> {
  const config = await loadConfig(instance);
  const { role } = config.settings;
  const server = await askServer(instance, config);
  const { warnings, rows, ...state } =
    role === "server" ? serverStatus(server) : await clientStatus(instance, config, server);
  const counts: Record<string, number> = {};
  for (const { status } of rows) counts[status] = (counts[status] ?? 0) + 1;
  const serverAddr = textAt(config.main.top.fields, "serverAddr");
  return { role, config: config.main.path, ...state, serverAddr, server: server.info, counts, warnings, rows };
}

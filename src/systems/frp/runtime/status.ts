import { toFailure } from "../../../errors.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, loadConfig } from "../config/config.js";
import { textAt } from "../entries/facts.js";
import { type Configured, configuredEntries } from "../entries/listing.js";
import type { Role } from "../role.js";
import {
  ADMIN_OFF,
  adminApi,
  dashboardApi,
  fetchServerInfo,
  runningProxies,
  type RunningProxy,
  servedProxies,
  type ServedProxy,
  type ServerInfo,
  wireName,
} from "./api.js";

export interface StatusRow {
  name: string;
  type?: string;
  /** frpc's own word, or "disabled", "not loaded", "visitor" or "unknown". */
  status: string;
  error?: string;
  remoteAddr?: string;
  /** What stands between the file and the running state. */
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
  /** Null when there is no API to ask. */
  running: boolean | null;
  serverAddr?: string;
  server?: ServerInfo;
  counts: Record<string, number>;
  warnings: string[];
  rows: StatusRow[];
}

/** What an API said; neither field is set when it is not configured. */
interface Answer<T> {
  value?: T;
  /** `answered`: it runs, but refused. */
  failure?: { message: string; answered: boolean };
}

async function attempt<T>(ask: () => Promise<T | undefined>): Promise<Answer<T>> {
  try {
    return { value: await ask() };
  } catch (error) {
    const { message, details } = toFailure(error);
    return { failure: { message, answered: details.status !== undefined } };
  }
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

function runningRow({ name, type, status, err, remote_addr }: RunningProxy): StatusRow {
  return { name, type, status, error: err || undefined, remoteAddr: remote_addr || undefined };
}

function driftOf({ enabled, fields }: Configured, proxy: RunningProxy | undefined): string | undefined {
  if (!proxy) return enabled ? "frpc has not loaded it" : undefined;
  if (proxy.source === "store") return "frpc's store overrides it";
  if (!enabled) return "it is disabled, but frpc has not reloaded";
  const differs = (address: string, port: unknown): boolean =>
    typeof port === "number" && port > 0 && address !== "" && !address.endsWith(`:${port}`);
  const stale =
    proxy.type !== fields.type ||
    differs(proxy.local_addr, fields.localPort) ||
    differs(proxy.remote_addr, fields.remotePort);
  return stale ? "frpc runs an earlier version of it" : undefined;
}

function clientRows(
  config: Config,
  entries: Configured[],
  running: RunningProxy[] | undefined,
  served: ServedProxy[],
): StatusRow[] {
  const unmatched = new Map(running?.map((proxy) => [proxy.name, proxy]));
  const onServer = new Map(served.map((proxy) => [proxy.name, proxy]));
  const rows = entries.map((entry): StatusRow => {
    const { name, enabled } = entry;
    const type = textAt(entry.fields, "type");
    if (entry.section === "visitors") return { name, type, status: enabled ? "visitor" : "disabled" };
    const proxy = unmatched.get(name) ?? unmatched.get(wireName(config, name));
    unmatched.delete(proxy?.name ?? name);
    const idle = { type, status: enabled ? (running ? "not loaded" : "unknown") : "disabled" };
    return {
      ...(proxy ? runningRow(proxy) : idle),
      name,
      drift: running && driftOf(entry, proxy),
      ...traffic(onServer.get(wireName(config, name))),
    };
  });
  const strays = [...unmatched.values()].map((proxy) => ({
    ...runningRow(proxy),
    drift: proxy.source === "store" ? "it is in frpc's store, not in the file" : "it is no longer in the file",
  }));
  return [...rows, ...strays];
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

/** The files joined with what frpc and frps say. An API that cannot be reached is a warning, not an error. */
export async function frpStatus(instance: Instance): Promise<Status> {
  const config = await loadConfig(instance);
  const { role } = config.settings;
  const [client, server] = await Promise.all([
    attempt(async () => {
      const admin = await adminApi(instance, config);
      return admin && runningProxies(admin);
    }),
    attempt(async () => {
      const dashboard = await dashboardApi(instance, config);
      return dashboard && { info: await fetchServerInfo(dashboard), proxies: await servedProxies(dashboard) };
    }),
  ]);
  const served = server.value?.proxies ?? [];
  const rows =
    role === "server"
      ? served.map(serverRow)
      : clientRows(config, await configuredEntries(instance, config), client.value, served);
  const own = role === "server" ? server : client;
  const counts: Record<string, number> = {};
  for (const { status } of rows) counts[status] = (counts[status] ?? 0) + 1;
  const off = role === "server" ? 'frps\'s dashboard is off. "netwright frp init" turns it on.' : ADMIN_OFF;
  const idle = client.value?.length === 0 && counts["not loaded"];
  return {
    role,
    config: config.main.path,
    running: own.value ? true : (own.failure?.answered ?? null),
    serverAddr: textAt(config.main.top.fields, "serverAddr"),
    server: server.value?.info,
    counts,
    warnings: [
      ...[client, server].flatMap(({ failure }) => failure?.message ?? []),
      ...(own.value || own.failure ? [] : [off]),
      ...(idle ? ["frpc runs no proxy: it has not logged in to frps, or has not been reloaded."] : []),
      ...config.unreadable,
    ],
    rows,
  };
}

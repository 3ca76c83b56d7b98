import { setTimeout as sleep } from "node:timers/promises";
import { stepsOf } from "../../changes/step.js";
import { Failure } from "../../errors.js";
import { splitHostPort } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import type { Route } from "../../routes/route.js";
import { isStepOf, type RouteSource } from "../route-source.js";
import { type Config, enabledEntries, isEnabled, loadConfig, serverNames } from "./config/config.js";
import type { Definition } from "./config/file.js";
import { exposuresOf, routeFromStatus } from "./entries/exposures.js";
import { targetEndpoint } from "./entries/facts.js";
import { entryKind } from "./entries/kind.js";
import { entriesNamed, entryKey } from "./entries/state.js";
import { runningAs } from "./entries/switching.js";
import { adminApi, runningProxies, type RunningProxy, wireName } from "./runtime/api.js";
import { digestOfEntry, readLastLoad } from "./runtime/load.js";
import { loginAtRest, observe } from "./runtime/observe.js";
import { storeEntries } from "./runtime/store.js";

/** The file tells nearly all, so a write to another system does not wait long for frpc. */
const STATUS_MS = 1000;

/** Its status does not tell which Host it sends, so it may reach any. */
function rowOfStatus({ name, type, local_addr, remote_addr }: RunningProxy): Route {
  const endpoint = type.endsWith("udp") ? undefined : splitHostPort(local_addr);
  return { ...routeFromStatus(name, type, remote_addr || name, local_addr), endpoint };
}

/** Undefined when frpc does not answer. */
function askFrpc(instance: Instance, config: Config): Promise<RunningProxy[] | undefined> {
  const ask = async (): Promise<RunningProxy[] | undefined> => {
    const admin = await adminApi(instance, config);
    return admin && runningProxies(admin);
  };
  return Promise.race([ask().catch(() => undefined), sleep(STATUS_MS, undefined, { ref: false })]);
}

/** The proxies that someone has put in the file, or pointed elsewhere, and that frpc has not loaded. Any write will. */
async function notYetLoaded(instance: Instance, config: Config): Promise<Set<object>> {
  const last = await readLastLoad(instance);
  const edited = enabledEntries(config).filter(
    (entry) => entry.section === "proxies" && last?.entries[entryKey(entry)] !== digestOfEntry(entry),
  );
  const running = edited.length > 0 ? await askFrpc(instance, config) : undefined;
  // frpc lists nothing while it is not logged in, so an empty list alone proves nothing.
  if (!running || (running.length === 0 && !last)) return new Set();
  const targets = new Map(running.map(({ name, local_addr }) => [name, splitHostPort(local_addr)?.port]));
  const isLoaded = (entry: Definition): boolean => {
    const name = targets.has(entry.name) ? entry.name : wireName(config, entry.name);
    const [loaded, stored] = [targets.get(name), targetEndpoint(entry.fields)?.port];
    return targets.has(name) && (loaded === undefined || stored === undefined || loaded === stored);
  };
  return new Set(edited.filter((entry) => !isLoaded(entry)));
}

/** What frpc serves though its file no longer says so, until it is reloaded. */
async function stillServed(instance: Instance, config: Config, stored: readonly Definition[]): Promise<Route[]> {
  const running = (await askFrpc(instance, config)) ?? [];
  const names = [...enabledEntries(config), ...stored].map(({ name }) => name);
  const known = new Set(running.length > 0 ? names.flatMap((name) => [name, wireName(config, name)]) : []);
  return running.filter(({ name, status }) => status === "running" && !known.has(name)).map(rowOfStatus);
}

const frp: RouteSource = {
  name: "frp",
  isChangedBy: isStepOf(entryKind),
  async whyStopped({ instance }) {
    const config = await loadConfig(instance);
    const seen = await observe(instance, config);
    if (seen.noAnswer) return seen.noAnswer.state === "stopped" ? seen.noAnswer.reason : undefined;
    return loginAtRest(config, seen).reason;
  },
  async read({ instance }, steps) {
    const config = await loadConfig(instance);
    if (config.settings.role === "server") return { before: [], after: [] };
    // A write to frp reports an include that cannot be read by itself.
    if (steps.length === 0 && config.unreadable[0]) throw new Failure("invalid_input", config.unreadable[0]);
    const names = serverNames(config);
    const stored = await storeEntries(config).catch(() => []);
    const rows = new Map<object, Route[]>(
      [...config.entries, ...stored].map((entry) => [entry, isEnabled(config, entry) ? exposuresOf(entry, names) : []]),
    );
    if (steps.length === 0) rows.set(config, await stillServed(instance, config, stored));
    const unloaded = steps.length > 0 ? await notYetLoaded(instance, config) : undefined;
    const before = [...rows].flatMap(([entry, routes]) => (unloaded?.has(entry) ? [] : routes));
    for (const { ref, after } of stepsOf(steps, entryKind)) {
      const running = runningAs(instance, ref, after);
      rows.set(entriesNamed(config, ref)[ref.repeat ?? 0] ?? ref, running ? exposuresOf(running, names) : []);
    }
    return { before, after: [...rows.values()].flat() };
  },
};

export const sources = (): RouteSource[] => [frp];

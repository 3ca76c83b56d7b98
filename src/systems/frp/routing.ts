import { setTimeout as sleep } from "node:timers/promises";
import { Failure } from "../../errors.js";
import { splitHostPort } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import type { Route } from "../../routes/route.js";
import { isStepOf, type RouteSource, stepsOf } from "../route-source.js";
import { type Config, enabledEntries, isEnabled, loadConfig, serverNames } from "./config/config.js";
import type { Definition } from "./config/file.js";
import { exposuresOf, routeFromStatus } from "./entries/exposures.js";
import { entryKind, runningAs } from "./entries/kind.js";
import { entriesNamed } from "./entries/state.js";
import { adminApi, runningProxies, type RunningProxy, wireName } from "./runtime/api.js";
import { loginAtRest, observe } from "./runtime/observe.js";
import { storeEntries } from "./runtime/store.js";

/** The file tells nearly all, so a write to another system does not wait long for frpc. */
const STATUS_MS = 1000;

/** Its status does not tell which Host it sends, so it may reach any. */
function rowOfStatus({ name, type, local_addr, remote_addr }: RunningProxy): Route {
  const endpoint = type.endsWith("udp") ? undefined : splitHostPort(local_addr);
  return { ...routeFromStatus(name, type, remote_addr || name, local_addr), endpoint };
}

/** What frpc serves though its file no longer says so, until it is reloaded. */
async function stillServed(instance: Instance, config: Config, stored: readonly Definition[]): Promise<Route[]> {
  const ask = async (): Promise<RunningProxy[]> => {
    const admin = await adminApi(instance, config);
    return admin ? runningProxies(admin) : [];
  };
  const running = await Promise.race([ask().catch(() => []), sleep(STATUS_MS, [], { ref: false })]);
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
    const before = [...rows.values()].flat();
    for (const { ref, after } of stepsOf(steps, entryKind)) {
      const running = runningAs(instance, ref, after);
      rows.set(entriesNamed(config, ref)[ref.repeat ?? 0] ?? ref, running ? exposuresOf(running, names) : []);
    }
    return { before, after: [...rows.values()].flat() };
  },
};

export const sources = (): RouteSource[] => [frp];

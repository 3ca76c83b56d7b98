import type { Liveness } from "../../../changes/kind.js";
import { toFailure } from "../../../errors.js";
import { joinHostPort } from "../../../formats/address.js";
import { sameData } from "../../../formats/data.js";
import { savedSinceStart } from "../../../host/processes.js";
import { isListening } from "../../../host/sockets.js";
import type { Instance } from "../../../instance/instance.js";
import type { Config } from "../config/config.js";
import { ADMIN_BEFORE_LOGIN_SINCE, isAtLeast } from "../releases.js";
import { ADMIN_OFF, dashboardApi, servedProxies, webServerEndpoint, wireName } from "./api.js";
import { installedVersion } from "./binary.js";
import { readLastLoad } from "./load.js";
import { lastLogin, readLog } from "./log.js";
import { findProcess } from "./process.js";

/** Why frpc's admin API gave no answer. */
export interface NoAnswer {
  /** `no api`: none is configured. `running`: frpc runs all the same. `unknown`: it may. */
  state: "no api" | "stopped" | "running" | "unknown";
  reason: string;
  /** With `no api`: no process on this machine runs the file. One in another container would not show. */
  noProcess?: boolean;
}

const runs = (reason: string): NoAnswer => ({ state: "running", reason });

/** frpc reads `webServer` only when it starts, so it may still answer where the file once said. */
export async function atEarlierAddress(instance: Instance, config: Config): Promise<NoAnswer | undefined> {
  const earlier = (await readLastLoad(instance))?.admin;
  if (!earlier || sameData(earlier, webServerEndpoint(config)) || !(await isListening(earlier))) return undefined;
  return runs(
    `frpc's admin API still answers at ${joinHostPort(earlier.host, earlier.port)}, which ${config.main.name} no longer names. Put webServer back, or restart frpc.`,
  );
}

async function isOnlineAtServer(instance: Instance, config: Config): Promise<boolean> {
  const dashboard = await dashboardApi(instance, config);
  const loaded = Object.keys((await readLastLoad(instance))?.entries ?? {}).map((key) => key.replace(/^\w+ /, ""));
  const names = new Set([...loaded, ...config.entries.map(({ name }) => name)].map((name) => wireName(config, name)));
  const served = dashboard ? await servedProxies(dashboard) : [];
  return served.some(({ name, status }) => status === "online" && names.has(name));
}

/** A closed admin port means that frpc is stopped only when nothing else shows it running. */
async function behindClosedPort(instance: Instance, config: Config, message: string): Promise<NoAnswer> {
  const login = lastLogin(await readLog(instance, config));
  const logged = login?.error ? ` Its last login failed: ${login.error}.` : "";
  const version = await installedVersion(instance);
  const late = version && !isAtLeast(version, ADMIN_BEFORE_LOGIN_SINCE);
  const old = late ? ` frpc ${version} opens its admin API only after it has logged in to frps.` : "";
  if ((await findProcess(config.settings)) || (await isOnlineAtServer(instance, config).catch(() => false))) {
    const cause =
      old || " Restart frpc if webServer was set after it started; if it runs in a container, set frp.admin.";
    return runs(`frpc runs, but its admin API does not answer. ${message}${cause}${logged}`);
  }
  return { state: "stopped", reason: `frpc is not running. ${message}${old}${logged}` };
}

async function withoutApi(config: Config): Promise<NoAnswer> {
  const found = await findProcess(config.settings);
  if (
    found &&
    (await savedSinceStart(
      found,
      config.files.map(({ path }) => path),
    ))
  ) {
    return runs(
      `frpc was started before ${config.main.name} was last saved, and may serve what it said then. ${ADMIN_OFF}`,
    );
  }
  return { state: "no api", reason: ADMIN_OFF, noProcess: found === null };
}

/** `error` is what a call of the admin API threw. Without one, no admin API is configured. */
export async function explainNoAnswer(instance: Instance, config: Config, error?: unknown): Promise<NoAnswer> {
  if (error === undefined) return (await atEarlierAddress(instance, config)) ?? withoutApi(config);
  const { message, details } = toFailure(error);
  if (details.status === 401)
    return runs("frpc refuses the admin password. Restart it if that has changed, or set frp.admin.");
  if (details.status !== undefined) return runs(message);
  if (details.errno !== "ECONNREFUSED") return { state: "unknown", reason: message };
  return (await atEarlierAddress(instance, config)) ?? behindClosedPort(instance, config, message);
}

export function livenessWithoutAnswer({ state, reason, noProcess }: NoAnswer): Liveness {
  if (state === "stopped") {
    return { live: false, stopped: true, warnings: [`This is stored, and takes effect when frpc starts. ${reason}`] };
  }
  return {
    live: false,
    stopped: noProcess,
    unverified: state === "no api",
    warnings: [`This is stored but not verified. ${reason}`],
  };
}

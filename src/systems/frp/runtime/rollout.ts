import { Failure, toFailure } from "../../../errors.js";
import { poll } from "../../../http/poll.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, loadConfig } from "../config/config.js";
import { validate } from "../config/validate.js";
import { ADMIN_OFF, adminApi, dashboardApi } from "./api.js";
import { hasNewSettings, loadByReload, loadByRestart } from "./load.js";
import { observe, ONLY_IN_STORE } from "./observe.js";
import { frpStatus, type Status, type StatusRow } from "./status.js";

/** `apply` reloads where it can, and restarts otherwise. */
export type Method = "apply" | "reload" | "restart";

export interface Stage {
  name: "validate" | "load" | "wait";
  detail: string;
}

const PENDING = new Set(["new", "wait start", "not loaded", "unknown"]);
const FINE = new Set(["running", "disabled", "visitor"]);

/** A reload leaves the server's address and the token as they were. An frpc that is not logged in has nothing to cut. */
async function needsRestart(instance: Instance, config: Config): Promise<boolean> {
  return (await hasNewSettings(instance, config)) ?? (await observe(instance, config)).login.loggedIn === false;
}

async function load(instance: Instance, config: Config, method: Method): Promise<string> {
  const { program, role, restart } = config.settings;
  if (method === "reload" && role === "server")
    throw new Failure("invalid_input", "frps cannot reload.", 'Use "netwright frp restart".');
  const restarts =
    method === "restart" ||
    (method === "apply" && role === "client" && restart && (await needsRestart(instance, config)));
  const admin = restarts ? undefined : await adminApi(instance, config);
  if (method === "reload" && !admin) throw new Failure("not_configured", ADMIN_OFF);
  try {
    if (admin) await loadByReload(instance, config, admin);
    if (admin) return "reloaded frpc; settings outside proxies and visitors need a restart";
  } catch (error) {
    // Stopped, or started before its admin password was set.
    const { code, details } = toFailure(error);
    if (method === "reload" || !restart || (code !== "unavailable" && details.status !== 401)) throw error;
  }
  await loadByRestart(instance, config);
  return `restarted ${program}`;
}

/** Makes the files take effect as they are, after an edit by hand. Each stage is reported as it ends. */
export async function rollOut(instance: Instance, method: Method, report: (stage: Stage) => void): Promise<void> {
  const { valid, errors, warnings, verifiedByBinary } = await validate(instance);
  if (!valid)
    throw new Failure(
      "invalid_input",
      errors.slice(0, 5).join(" "),
      'Nothing was loaded. "netwright frp validate" lists every fault.',
    );
  const config = await loadConfig(instance);
  const { program, role, waitMs } = config.settings;
  report({
    name: "validate",
    detail: `no errors, ${warnings.length} warnings${verifiedByBinary ? `; ${program} verify ran` : ""}`,
  });
  report({ name: "load", detail: await load(instance, config, method) });

  const own = ({ rows }: Status): StatusRow[] => (role === "client" ? rows : []);
  const hasApi = await (role === "client" ? adminApi : dashboardApi)(instance, config);
  const isUp = (now: Status): boolean =>
    now.running === true && now.loggedIn !== false && !own(now).some((row) => PENDING.has(row.status));
  const status = await poll(hasApi ? waitMs : 0, () => frpStatus(instance), isUp);
  const warned = status.warnings.join(" ");
  if (!hasApi) return report({ name: "wait", detail: `not verified: ${warned}` });
  if (!status.running) throw new Failure("unavailable", `${program} did not come up. ${warned}`);
  if (status.loggedIn === false) throw new Failure("unavailable", warned);
  // An entry in frpc's store is meant to be there.
  const down = own(status).filter(({ status: phase, drift }) => !FINE.has(phase) || (drift && drift !== ONLY_IN_STORE));
  if (down.length > 0) {
    const reasons = down
      .slice(0, 10)
      .map(({ name, status: phase, error, drift }) => `${name} (${error ?? drift ?? phase})`);
    throw new Failure("upstream_error", `Not running as the file says: ${reasons.join(", ")}.`, warned || undefined);
  }
  report({
    name: "wait",
    detail: role === "client" ? `proxies running: ${status.counts.running ?? 0}` : "frps answers",
  });
}

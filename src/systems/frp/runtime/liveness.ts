import { type Liveness, notLive } from "../../../changes/kind.js";
import { Failure } from "../../../errors.js";
import { isLoopback, joinHostPort, reachable } from "../../../formats/address.js";
import { isListening } from "../../../host/sockets.js";
import type { HttpClient } from "../../../http/client.js";
import { poll } from "../../../http/poll.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, isEnabled, loadConfig } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { findingsOf } from "../config/validate.js";
import { bindEndpoint, targetEndpoint, textAt } from "../entries/facts.js";
import type { EntryRef } from "../entries/state.js";
import { ADMIN_OFF, adminApi, reload, runningProxies, type RunningProxy, wireName } from "./api.js";
import { restartFrp } from "./binary.js";

const NOT_LOGGED_IN = "frpc runs, but has not logged in to frps. Check serverAddr, serverPort and auth.token.";

function findRunning(config: Config, all: readonly RunningProxy[], name: string): RunningProxy | undefined {
  return all.find((proxy) => proxy.name === name) ?? all.find((proxy) => proxy.name === wireName(config, name));
}

const isSettled = ({ status }: RunningProxy): boolean => status !== "new" && status !== "wait start";

/** Why a proxy is not running. One with a health check stays "new" until its first check passes. */
function reasonOf({ status, err }: RunningProxy, entry: Definition | undefined): string {
  if (err) return `frps or frpc refused it: ${err}`;
  const checked = entry && textAt(entry.fields, "healthCheck", "type");
  if (status === "check failed" || (status === "new" && checked)) return "its health check does not pass";
  return `frps did not answer in time; its status is "${status}"`;
}

async function silentTarget({ fields }: Definition): Promise<string[]> {
  const target = targetEndpoint(fields);
  if (!target || !isLoopback(target.host) || textAt(fields, "type")?.endsWith("udp") || (await isListening(target)))
    return [];
  return [`Nothing is listening on ${joinHostPort(target.host, target.port)}.`];
}

function anotherFile({ main }: Config, observed: string): Failure {
  const hint = `It may run another file than ${main.path}, or have another environment; check frp.config and frp.workDir.`;
  return new Failure("upstream_error", `After the reload, frpc ${observed}.`, hint);
}

async function checkProxy(
  admin: HttpClient,
  config: Config,
  name: string,
  wanted: Definition | undefined,
): Promise<Liveness> {
  const all = await poll(
    config.settings.waitMs,
    () => runningProxies(admin),
    (answer) => {
      const proxy = findRunning(config, answer, name);
      return !wanted || !proxy || isSettled(proxy);
    },
  );
  const proxy = findRunning(config, all, name);
  if (proxy?.source === "store") return notLive(`frpc's own store has a proxy "${name}", which overrides the file.`);
  if (!wanted) {
    if (proxy) throw anotherFile(config, `still runs "${name}"`);
    return { live: true };
  }
  if (all.length === 0) return notLive(NOT_LOGGED_IN);
  if (!proxy && name.includes("{{"))
    return notLive("Its name comes from a variable that is not set here, so it cannot be looked up.");
  if (!proxy) throw anotherFile(config, `does not know "${name}"`);
  if (proxy.status !== "running")
    throw new Failure("upstream_error", `The proxy "${name}" did not start: ${reasonOf(proxy, wanted)}.`);
  const chosen = (proxy.type === "tcp" || proxy.type === "udp") && !wanted.fields.remotePort;
  return {
    live: true,
    warnings: [...(chosen ? [`frps chose the address ${proxy.remote_addr}.`] : []), ...(await silentTarget(wanted))],
  };
}

/** The admin API has no status for visitors, so the sign of life is the port. */
async function checkVisitor(admin: HttpClient, config: Config, wanted: Definition | undefined): Promise<Liveness> {
  if (!wanted) return { live: true };
  const hasProxies = config.entries.some((entry) => entry.section === "proxies" && isEnabled(config, entry));
  if (hasProxies && (await runningProxies(admin)).length === 0) return notLive(NOT_LOGGED_IN);
  const bind = bindEndpoint(wanted.fields);
  if (!bind || wanted.fields.type === "sudp") {
    return { live: true, warnings: ["frpc took the visitor. It has no TCP port, so nothing more could be checked."] };
  }
  if (await poll(config.settings.waitMs, () => isListening(reachable(bind)), Boolean)) return { live: true };
  const message = `The visitor "${wanted.name}" did not start listening on ${joinHostPort(bind.host, bind.port)}.`;
  throw new Failure("upstream_error", message, "frpc opens it once it has logged in to frps; its log has the reason.");
}

/** Has frpc load the files. `wasRefused`: frpc turned the file down before, too. */
export async function loadEntries(instance: Instance, wasRefused: boolean): Promise<Liveness> {
  const config = await loadConfig(instance);
  const earlierFault = (): boolean => wasRefused || findingsOf(config).some(({ level }) => level === "fatal");
  const admin = await adminApi(instance, config);
  if (!admin) {
    // A restart on a file that frpc refuses would take every proxy down.
    if (!config.settings.restart || earlierFault()) return notLive(`${ADMIN_OFF} Until then, restart frpc yourself.`);
    await restartFrp(instance);
    return { live: false, warnings: [`frpc was restarted, but the result could not be checked. ${ADMIN_OFF}`] };
  }
  try {
    await reload(admin);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const { status } = error.details;
    if (status === undefined && error.code === "unavailable")
      return notLive(`${error.message} It takes effect when frpc starts.`);
    if (status === 401)
      return notLive("frpc refuses the admin password. Restart it if that has changed, or set frp.admin.");
    if (status === 400 && earlierFault())
      return notLive(`The file has another fault; frp_validate shows it. ${error.message}`);
    throw new Failure("upstream_error", error.message);
  }
  return { live: true };
}

/** After a reload, waits until the entry is as the files say. */
export async function verifyEntry(instance: Instance, { section, name }: EntryRef): Promise<Liveness> {
  const config = await loadConfig(instance);
  const admin = await adminApi(instance, config);
  if (!admin) return notLive(ADMIN_OFF);
  const wanted = config.entries.find(
    (entry) => entry.section === section && entry.name === name && isEnabled(config, entry),
  );
  return section === "proxies" ? checkProxy(admin, config, name, wanted) : checkVisitor(admin, config, wanted);
}

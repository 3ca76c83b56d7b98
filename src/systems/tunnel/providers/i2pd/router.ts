import { readFile } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import { basename } from "node:path";
import { attempt, errnoOf, Failure, messageOf } from "../../../../errors.js";
import { runCommand } from "../../../../host/run-command.js";
import { readText } from "../../../../instance/files.js";
import type { Instance } from "../../../../instance/instance.js";
import { LIMITS } from "../../../../limits.js";
import { resolveOptional } from "../../../../secrets/reference.js";
import { isRefused } from "../../liveness.js";
import type { I2pdTunnel } from "./settings.js";

// The words of the page are translated; its links and arrows are not.
const LISTED = /b32=([a-z2-7]{52})">([^\r\n]*?)<\/a> &#865[68];/g;

/** i2pd reads "Host" and "Authorization" only when they are spelt so, and HttpClient sends names in lower case. */
async function getPage(url: URL, auth: string | undefined): Promise<{ status?: number; page: string }> {
  const { get } = await (url.protocol === "https:" ? import("node:https") : import("node:http"));
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    get(url, { auth, agent: false, signal: AbortSignal.timeout(5000) }, resolve).on("error", reject);
  });
  let page = "";
  for await (const chunk of response.setEncoding("utf8")) {
    page += String(chunk);
    if (page.length > LIMITS.responseBytes) throw new Error("its page is too large");
  }
  return { status: response.statusCode, page };
}

/** The tunnels that run, each with its b32 address. */
export async function askConsole(
  instance: Instance,
  { name, settings }: I2pdTunnel,
  console: string,
): Promise<Map<string, string>> {
  const password = await resolveOptional(instance, settings.consolePassword);
  const url = Object.assign(new URL(console), { search: "page=i2p_tunnels" });
  const { status, page } = await getPage(url, password && `${settings.consoleUser}:${password}`).catch(
    (error: unknown) => {
      const message = `Cannot reach i2pd's web console at ${url.origin}: ${messageOf(error)}.`;
      throw new Failure("unavailable", message, undefined, { errno: errnoOf(error) });
    },
  );
  if (status === 200 && page.includes("page=i2p_tunnels")) {
    return new Map([...page.matchAll(LISTED)].map(([, b32, tunnel = ""]) => [tunnel, `${b32}.b32.i2p`]));
  }
  const hint = `Check tunnels.${name}.${status === 401 ? "consoleUser and consolePassword" : "console"} in netwright.yaml.`;
  throw new Failure("upstream_error", `${url.origin} answered ${status}, without i2pd's list of tunnels.`, hint);
}

/** Undefined when the console does not tell. The file stays the source of truth, and `tunnel_status` says why. */
export async function runningTunnels(instance: Instance, tunnel: I2pdTunnel): Promise<Map<string, string> | undefined> {
  const address = tunnel.settings.console;
  const running = address ? await attempt(() => askConsole(instance, tunnel, address)) : undefined;
  return running instanceof Failure ? undefined : running;
}

async function programOf(pid: number): Promise<string> {
  if (process.platform === "linux") return (await readFile(`/proc/${pid}/comm`, "utf8").catch(() => "")).trim();
  return basename((await runCommand(["ps", "-o", "comm=", "-p", String(pid)])).stdout.trim());
}

/** The process of the pid file, provided that it is i2pd: a stale file may name any process. */
export async function findRouter(
  instance: Instance,
  { name, settings }: I2pdTunnel,
): Promise<{ pid: number } | { reason: string }> {
  if (!settings.pidFile) return { reason: `Reload i2pd, or set tunnels.${name}.pidFile or restart to have that done.` };
  const text = (await readText(instance.path(settings.pidFile)))?.text.trim() ?? "";
  const program = /^[1-9]\d{0,8}$/.test(text) ? await programOf(Number(text)) : "";
  if (/^i2pd(-daemon)?$/.test(program)) return { pid: Number(text) };
  return {
    reason: `${settings.pidFile} names ${program ? "a process that is not i2pd" : "no running process"}. Start i2pd.`,
  };
}

/** Whether i2pd is known not to run: its console's port is closed, and its pid file names no process. */
export async function isStopped(instance: Instance, tunnel: I2pdTunnel): Promise<boolean> {
  const { console, pidFile } = tunnel.settings;
  if (console) {
    const refused = await askConsole(instance, tunnel, console).then(() => false, isRefused);
    return refused && !(pidFile && "pid" in (await findRouter(instance, tunnel)));
  }
  // The number in a container's pid file means nothing here, so only a missing file tells. i2pd deletes it when it ends.
  return pidFile !== undefined && (await readText(instance.path(pidFile))) === undefined;
}

/** Makes i2pd read its tunnels again. Returns why it could not. */
export async function signalReload(instance: Instance, tunnel: I2pdTunnel): Promise<string | undefined> {
  const router = await findRouter(instance, tunnel);
  if ("reason" in router) return router.reason;
  try {
    process.kill(router.pid, "SIGHUP");
    return undefined;
  } catch (error) {
    return `This user cannot signal i2pd (${errnoOf(error)}). Reload it, or set tunnels.${tunnel.name}.restart.`;
  }
}

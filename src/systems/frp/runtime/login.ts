import { joinHostPort, reachable } from "../../../formats/address.js";
import { isListening } from "../../../host/sockets.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, serverNames } from "../config/config.js";
import { bindEndpoint, numberAt, textAt } from "../entries/facts.js";
import { entryKey } from "../entries/state.js";
import type { RunningProxy } from "./api.js";
import { lastLogin, NO_LOG, readLog } from "./log.js";

/** Whether frpc is logged in to frps. Its admin API does not say, so this is told from its proxies and its log. */
export interface Login {
  /** Undefined when nothing shows it. */
  loggedIn?: boolean;
  /** When it is not logged in: why, and what to do. */
  reason?: string;
  fix?: string;
}

const CAUSES: [RegExp, string][] = [
  [/token|authoriz|authentic/i, "Give auth.token the same value as on frps, and restart frpc."],
  [/x509|certificate/, "Check transport.tls in frpc's file against frps's certificate, and restart frpc."],
  [
    /dial |no such host|refused|unreachable/,
    "frps cannot be reached: start it, or check serverAddr, serverPort and the firewall.",
  ],
  [
    /EOF|session shutdown|reset|timeout|deadline|message type|protocol version/,
    "frps ended the connection before the login: transport.tcpMux, transport.protocol and transport.tls must suit frps's.",
  ],
];

export function notLoggedIn(config: Config, error?: string): Required<Login> {
  const port = numberAt(config.main.top.fields, "serverPort") ?? 7000;
  const state = `frpc is not logged in to frps at ${joinHostPort(serverNames(config).serverAddr, port)}`;
  const general = "Check that frps runs, and that serverAddr, serverPort, auth.token and transport.tcpMux suit it.";
  if (!error) {
    const reason = `${state}: frps cannot be reached, or refuses the login.`;
    return { loggedIn: false, reason, fix: `${general} ${NO_LOG}` };
  }
  const fix = CAUSES.find(([pattern]) => pattern.test(error))?.[1] ?? general;
  return { loggedIn: false, reason: `${state}. Its log says: ${error}.`, fix };
}

/** frpc opens its visitors' ports when it logs in, and closes them when it loses the connection. */
async function byVisitors(config: Config, given: ReadonlySet<string>): Promise<boolean | undefined> {
  const binds = config.entries
    .filter((entry) => entry.section === "visitors" && entry.fields.type !== "sudp" && given.has(entryKey(entry)))
    .flatMap(({ fields }) => bindEndpoint(fields) ?? []);
  for (const bind of binds) if (await isListening(reachable(bind))) return true;
  return binds.length > 0 ? false : undefined;
}

/** `given` holds the `entryKey` of each entry that frpc is taken to have been given. */
export async function loginOf(
  instance: Instance,
  config: Config,
  proxies: readonly RunningProxy[],
  given: ReadonlySet<string>,
): Promise<Login> {
  if (proxies.some(({ status }) => status === "running" || status === "start error")) return { loggedIn: true };
  const logged = lastLogin(await readLog(instance, config));
  // At these levels a login that succeeds leaves no line, so the last error may be long past.
  const logsSuccess = !["warn", "error"].includes(textAt(config.main.top.fields, "log", "level") ?? "");
  const showsNoProxy = proxies.length === 0 && [...given].some((key) => key.startsWith("proxies "));
  let loggedIn = logged && logsSuccess ? logged.succeeded : undefined;
  loggedIn ??= showsNoProxy ? false : proxies.length === 0 ? await byVisitors(config, given) : undefined;
  return loggedIn === false ? notLoggedIn(config, logged?.error) : { loggedIn };
}

/** After it has lost frps, a reload makes frpc list every proxy as waiting for it. */
export function waitsForServer(proxies: readonly RunningProxy[]): boolean {
  const waiting = proxies.filter(({ status }) => status === "wait start").length;
  return waiting > 0 && proxies.every(({ status }) => status !== "running" && status !== "start error");
}

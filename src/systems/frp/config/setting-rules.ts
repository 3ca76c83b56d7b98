import { isLoopback } from "../../../formats/address.js";
import { isRecord, valueAt } from "../../../formats/data.js";
import { leavesOf } from "../../../formats/leaves.js";
import { numberAt, textAt } from "../entries/facts.js";
import type { Fields } from "../entries/keys.js";
import type { Role } from "../role.js";
import { addressFaults, fault, type FrpFault } from "./faults.js";

export const ALLOW_EXEC = "--allow-unsafe=TokenSourceExec";
const TOKEN_SOURCES = ["auth.tokenSource", "auth.oidc.tokenSource"];

const at = (fields: Fields, path: string): unknown => valueAt(fields, path.split("."));

/** frp runs a command for its token only when it is started with `ALLOW_EXEC`. */
export function runsTokenCommand(fields: Fields): boolean {
  return TOKEN_SOURCES.some((source) => at(fields, `${source}.type`) === "exec");
}

function missing(fields: Fields, ...paths: string[]): FrpFault[] {
  return paths.filter((path) => !at(fields, path)).map((path) => fault("checking", path, `"${path}" is required.`));
}

function* tokenSourceFaults(fields: Fields, source: string): Generator<FrpFault> {
  if (!at(fields, source)) return;
  const type = at(fields, `${source}.type`);
  yield* missing(fields, `${source}.${type === "exec" ? "exec.command" : type ? "file.path" : "type"}`);
  if (type !== "exec") return;
  yield fault("warning", source, `frp runs this command only when it is started with ${ALLOW_EXEC}.`);
  const env = at(fields, `${source}.exec.env`);
  if (Array.isArray(env) && env.some((item) => !isRecord(item) || !/^[^=]+$/.test(textAt(item, "name") ?? "")))
    yield fault("checking", `${source}.exec.env`, `Each item of "${source}.exec.env" needs a name, without "=".`);
}

function* oidcFaults(fields: Fields): Generator<FrpFault> {
  const oidc = at(fields, "auth.oidc");
  if (at(fields, "auth.oidc.tokenSource")) {
    if (leavesOf(oidc).some(({ leaf, path }) => leaf && path[0] !== "tokenSource"))
      yield fault("checking", "auth.oidc", 'With "auth.oidc.tokenSource", "auth.oidc" takes no other key.');
    return;
  }
  if (at(fields, "auth.method") !== "oidc") return;
  yield* missing(fields, "auth.oidc.clientID", "auth.oidc.tokenEndpointURL");
  const url = textAt(fields, "auth", "oidc", "tokenEndpointURL");
  if (url && !/^https?:\/\/[^/\s]|\{\{/i.test(url))
    yield fault("checking", "auth.oidc.tokenEndpointURL", '"auth.oidc.tokenEndpointURL" must be an http or https URL.');
  for (const key of at(fields, "auth.oidc.audience") ? ["scope", "audience"] : ["scope"]) {
    const path = `auth.oidc.additionalEndpointParams.${key}`;
    if (at(fields, path) !== undefined) yield fault("checking", path, `Give it as "auth.oidc.${key}" alone.`);
  }
}

function* clientFaults(fields: Fields): Generator<FrpFault> {
  yield* oidcFaults(fields);
  yield* addressFaults(fields, { serverAddr: "serverPort" });
  if (at(fields, "virtualNet.address")) yield* missing(fields, "featureGates.VirtualNet");
  for (const gate of Object.keys(isRecord(fields.featureGates) ? fields.featureGates : {})) {
    if (gate !== "VirtualNet")
      yield fault(
        "error",
        ["featureGates", gate],
        "frpc knows only the feature gate VirtualNet, and does not start with another.",
      );
  }
  // With tcpMux, which is the default, there are no heartbeats unless they are set.
  const beats = at(fields, "transport.tcpMux") === false;
  const timeout = numberAt(fields, "transport", "heartbeatTimeout") ?? (beats ? 90 : 0);
  const interval = numberAt(fields, "transport", "heartbeatInterval") ?? (beats ? 30 : 0);
  if (timeout > 0 && timeout < interval)
    yield fault(
      "checking",
      "transport.heartbeatTimeout",
      `"transport.heartbeatTimeout", ${timeout} s, is shorter than the interval, ${interval} s.`,
    );
}

function* serverFaults(fields: Fields): Generator<FrpFault> {
  yield* addressFaults(fields, { bindAddr: "bindPort", proxyBindAddr: "remotePort" });
  if (!at(fields, "auth.token") && !at(fields, "auth.tokenSource") && at(fields, "auth.method") !== "oidc")
    yield fault("warning", "auth", 'Without "auth.token", anyone who reaches frps can open ports on it.');
}

/** What is wrong with the main file's settings, beyond their keys and types. */
export function* settingFaults(fields: Fields, role: Role): Generator<FrpFault> {
  if (at(fields, "auth.token") && at(fields, "auth.tokenSource"))
    yield fault("checking", "auth.tokenSource", 'Give "auth.token" or "auth.tokenSource", not both.');
  for (const source of TOKEN_SOURCES) yield* tokenSourceFaults(fields, source);
  if (at(fields, "webServer.tls")) yield* missing(fields, "webServer.tls.certFile", "webServer.tls.keyFile");
  if (at(fields, "webServer.port")) {
    yield* addressFaults(fields, { "webServer.addr": "webServer.port" });
    const open = !isLoopback(textAt(fields, "webServer", "addr") ?? "127.0.0.1");
    const password = at(fields, "webServer.password");
    if (!password || (open && password === "admin"))
      yield fault(
        "warning",
        "webServer.port",
        `"webServer" has no password, or the one from frp's example: anyone on ${open ? "the network" : "this machine"} can use it.`,
      );
  }
  yield* role === "client" ? clientFaults(fields) : serverFaults(fields);
}

import type { Context } from "../../changes/context.js";
import { toFailure } from "../../errors.js";
import { joinHostPort } from "../../formats/address.js";
import { isListening } from "../../host/sockets.js";
import type { Instance } from "../../instance/instance.js";
import { otherRelease } from "../../instance/package.js";
import type { Check } from "../system.js";
import { authorityPaths, howToReplaceAuthority, readAuthority } from "./authority-files.js";
import { checkCaddyCanServe } from "./caddy-limits.js";
import { RESTART_GATEWAY } from "./control-socket.js";
import { gatewayStatus } from "./gateway-control.js";
import { routesOf } from "./route-table.js";
import { readServices, SERVICES_FILE } from "./services-file.js";
import { gatewaySettings, PORT_SETTINGS } from "./settings.js";

type Finding = Omit<Check, "name">;

const EXPIRY_NOTICE_MS = 60 * 86_400_000;

async function servicesFinding(instance: Instance): Promise<Finding> {
  const services = await readServices(instance);
  if (gatewaySettings(instance).engine === "caddy") routesOf(services).forEach(checkCaddyCanServe);
  return { status: "ok", detail: `${services.length} ${services.length === 1 ? "service" : "services"}` };
}

async function portsFinding(instance: Instance): Promise<Finding> {
  const status = await gatewayStatus(instance);
  if (status.running) {
    const other = otherRelease(status.release);
    if (other) return { status: "warn", detail: `The running gateway is ${other}.`, fix: RESTART_GATEWAY };
    const problems = [status.configError ?? [], status.warnings ?? []].flat();
    const fix = 'Correct what is named, then check with "netwright proxy status".';
    if (problems.length > 0) return { status: "warn", detail: problems.join(" "), fix };
    return { status: "ok", detail: `running on ports ${status.httpPort} and ${status.httpsPort}` };
  }
  // Someone who uses only the other systems needs no gateway.
  const needed = (await readServices(instance).catch(() => [])).length > 0;
  for (const setting of PORT_SETTINGS) {
    const port = status[setting];
    if (!port || !(await isListening({ host: "localhost", port }))) continue;
    const fix = `Set gateway.${setting} in netwright.yaml to another port, or stop that program.`;
    return { status: needed ? "fail" : "warn", detail: `Port ${port} is in use by another program.`, fix };
  }
  if (!needed) return { status: "ok", detail: "stopped; its ports are free" };
  return { status: "warn", detail: "It is stopped, so no service is live.", fix: 'Run "netwright proxy start".' };
}

async function authorityFinding(instance: Instance): Promise<Finding> {
  const authority = await readAuthority(instance);
  if (!authority) return { status: "ok", detail: "made when the gateway first starts" };
  const expiry = new Date(authority.certificate.validTo);
  const detail = `${authorityPaths(instance).certificate}, valid until ${expiry.toISOString().slice(0, 10)}`;
  if (expiry.getTime() - Date.now() > EXPIRY_NOTICE_MS) return { status: "ok", detail };
  return { status: "warn", detail, fix: howToReplaceAuthority(instance) };
}

async function caddyFinding(instance: Instance): Promise<Finding> {
  const { caddyAdmin } = gatewaySettings(instance);
  const address = joinHostPort(caddyAdmin.host, caddyAdmin.port);
  if (await isListening(caddyAdmin)) return { status: "ok", detail: `listening on ${address}` };
  const fix = "Start Caddy, or set gateway.caddyAdmin in netwright.yaml to where it listens.";
  return { status: "fail", detail: `Nothing is listening on ${address}.`, fix };
}

export function checks({ instance }: Context): Promise<Check[]> {
  const check = async (name: string, find: (instance: Instance) => Promise<Finding>): Promise<Check> => {
    try {
      return { name, ...(await find(instance)) };
    } catch (error) {
      const { message, hint = "Correct the file at the line that is named." } = toFailure(error);
      return { name, status: "fail", detail: message, fix: hint };
    }
  };
  return Promise.all([
    check(SERVICES_FILE, servicesFinding),
    check("gateway", portsFinding),
    check("local CA", authorityFinding),
    ...(instance.setting("gateway", "engine") === "caddy" ? [check("Caddy's admin API", caddyFinding)] : []),
  ]);
}

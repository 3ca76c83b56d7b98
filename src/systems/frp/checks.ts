import { stat } from "node:fs/promises";
import type { Context } from "../../changes/context.js";
import { toFailure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { checkOf } from "../check.js";
import type { Check } from "../system.js";
import { validate } from "./config/validate.js";
import { findBinary, versionOf } from "./runtime/binary.js";
import { frpStatus } from "./runtime/status.js";
import { frpSettings } from "./settings.js";

async function fileCheck(instance: Instance): Promise<Check> {
  const { config } = frpSettings(instance);
  const { errors, warnings } = await validate(instance);
  const name = "frp file";
  const fix = 'Run "netwright frp validate" for the whole list.';
  if (errors[0]) return { name, status: "fail", detail: errors[0], fix };
  if (process.platform !== "win32" && ((await stat(config)).mode & 0o004) !== 0) {
    return checkOf(name, `Every user can read ${config}, and any secret in it.`, `chmod o-r ${config}`);
  }
  return warnings[0] ? { name, status: "warn", detail: warnings[0], fix } : { name, status: "ok", detail: config };
}

async function binaryCheck(instance: Instance): Promise<Check> {
  const name = `${frpSettings(instance).program} binary`;
  const binary = await findBinary(instance);
  const version = binary && (await versionOf(binary));
  if (version) return { name, status: "ok", detail: `${binary}, version ${version}` };
  const detail = "It is missing or does not run, so changes are not checked with frp's verify command.";
  return { name, status: "warn", detail, fix: 'Run "netwright frp install", or set frp.binary.' };
}

async function runningCheck(instance: Instance): Promise<Check> {
  const name = `${frpSettings(instance).program} running`;
  const { running, loggedIn, warnings, rows } = await frpStatus(instance);
  const troubled = rows.find(({ error, drift }) => error ?? drift);
  const detail = warnings[0] ?? (troubled && `${troubled.name}: ${troubled.error ?? troubled.drift}`);
  if (!detail) return { name, status: "ok", detail: `${rows.length} entries` };
  const next = loggedIn === false ? "restart" : "apply";
  const fix = `See "netwright frp status", remove the cause, then run "netwright frp ${running === null ? "init" : next}".`;
  return { name, status: running === false || loggedIn === false ? "fail" : "warn", detail, fix };
}

function cuttingChecks(instance: Instance): Check[] {
  const { cutConnections, restart } = frpSettings(instance);
  if (!cutConnections || restart) return [];
  const detail = "frp.cutConnections is on, but netwright does not know how frpc is restarted.";
  return [
    { name: "frp connections", status: "fail", detail, fix: "Set frp.restart, such as [systemctl, restart, frpc]." },
  ];
}

export async function checks({ instance }: Context): Promise<Check[]> {
  const found: Check[] = [];
  try {
    for (const check of [fileCheck, binaryCheck, runningCheck]) found.push(await check(instance));
    found.push(...cuttingChecks(instance));
  } catch (error) {
    const { message, hint = "Correct the file or the frp section of netwright.yaml." } = toFailure(error);
    if (!found.some(({ status }) => status === "fail"))
      found.push({ name: "frp", status: "fail", detail: message, fix: hint });
  }
  return found;
}

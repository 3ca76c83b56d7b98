import { type Liveness, notLive } from "../../../changes/kind.js";
import { Failure, messageOf, toFailure } from "../../../errors.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, loadConfig } from "../config/config.js";
import { isRefusedByFrp } from "../config/validate.js";
import { upgradeHint } from "../releases.js";
import { adminApi, runningProxies, type RunningProxy } from "./api.js";
import { type EntryChange, type Lingering, lingeringAfter, lingeringWarnings } from "./connections.js";
import { restartAndWait } from "./cut-connections.js";
import { loadByReload, loadByRestart } from "./load.js";
import { atEarlierAddress, explainNoAnswer, livenessWithoutAnswer } from "./no-answer.js";

/** The reload has closed the entries already, so a restart that fails must not roll that back. */
async function dealWithConnections(
  instance: Instance,
  config: Config,
  lingering: Lingering[],
  cut: boolean,
): Promise<Liveness> {
  if (!cut) return { live: true, warnings: await lingeringWarnings(instance, config, lingering) };
  try {
    await restartAndWait(instance, config);
    return { live: true };
  } catch (error) {
    const { message, hint = "" } = toFailure(error);
    return {
      live: false,
      warnings: [`frpc has reloaded, but its open connections were not cut. ${message} ${hint}`.trim()],
    };
  }
}

async function withoutAdminApi(instance: Instance, config: Config, mayRestart: boolean): Promise<Liveness> {
  const earlier = await atEarlierAddress(instance, config);
  if (earlier) return livenessWithoutAnswer(earlier);
  if (mayRestart) await loadByRestart(instance, config);
  const noAnswer = await explainNoAnswer(instance, config);
  if (!mayRestart)
    return livenessWithoutAnswer({ ...noAnswer, reason: `${noAnswer.reason} Until then, restart frpc yourself.` });
  return {
    ...livenessWithoutAnswer(noAnswer),
    warnings: [`frpc was restarted, but the result is not verified. ${noAnswer.reason}`],
  };
}

/**
 * Has frpc load the files. `wasRefused`: its `verify` turned them down before this change, too.
 */
export async function activate(
  instance: Instance,
  changes: readonly EntryChange[],
  { wasRefused, cutConnections = false }: { wasRefused: boolean; cutConnections?: boolean },
): Promise<Liveness> {
  const config = await loadConfig(instance);
  const hadFault = (): boolean => wasRefused || isRefusedByFrp(config);
  let before: RunningProxy[] | undefined;
  try {
    const admin = await adminApi(instance, config);
    before = admin && (await runningProxies(admin));
    if (admin) await loadByReload(instance, config, admin);
  } catch (error) {
    const { status } = toFailure(error).details;
    if (status === undefined || status === 401)
      return livenessWithoutAnswer(await explainNoAnswer(instance, config, error));
    const message = messageOf(error);
    if (status === 400 && hadFault()) return notLive(`The file has another fault; frp_validate shows it. ${message}`);
    throw new Failure("upstream_error", message, upgradeHint(message));
  }
  // A restart on a file that frpc refuses would take every proxy down.
  if (!before) return withoutAdminApi(instance, config, Boolean(config.settings.restart) && !hadFault());
  const lingering = lingeringAfter(changes, before);
  const isAsked = cutConnections && config.settings.restart !== undefined;
  // A new proxy may get the connections that an earlier one on its host name left behind.
  const cut =
    lingering.length > 0
      ? isAsked || config.settings.cutConnections === true
      : isAsked && changes.some(({ after }) => after);
  return dealWithConnections(instance, config, lingering, cut);
}

import { type Liveness, notLive } from "../../../../changes/kind.js";
import { clip } from "../../../../changes/plan/diff.js";
import { Failure } from "../../../../errors.js";
import { programPath, runCommand } from "../../../../host/run-command.js";
import type { Instance } from "../../../../instance/instance.js";
import { scrubText } from "../../../../secrets/scrub.js";
import { comesTrue } from "../../daemon-api.js";
import { askConnector } from "../../ingress/connector.js";
import type { IngressStep } from "../../ingress/rule-order.js";
import { restartDaemon } from "../../owner-file.js";
import { type ConfigFile, lintConfig, type LocalTunnel, readConfig } from "./config-file.js";
import { livenessIn, restartAdvice } from "./connector.js";

function brief(output: string): string {
  return clip(scrubText(output), 1500);
}

/** Why cloudflared refuses the file; undefined when it accepts it or is not installed. */
export async function binaryObjection(
  instance: Instance,
  { settings }: LocalTunnel,
  file: ConfigFile,
): Promise<string | undefined> {
  if (file.ingress.rules.length === 0) return undefined;
  const argv = [programPath(instance, settings.binary), "tunnel", "--config", file.path, "ingress", "validate"];
  const { ok, missing, output } = await runCommand(argv, { cwd: instance.dir, timeoutMs: 20_000 });
  return ok || missing ? undefined : `cloudflared refuses ${file.name}: ${brief(output)}`;
}

/** Checks the file, restarts the connector, which never reloads a local file, and gives it time to come up. */
export async function activate(
  instance: Instance,
  tunnel: LocalTunnel,
  steps: readonly IngressStep[],
): Promise<Liveness> {
  const file = await readConfig(instance, tunnel);
  // The edit stays when another rule is at fault. Otherwise a file with two faults could never be mended.
  const [fault] = lintConfig(file).errors;
  if (fault) return notLive(`cloudflared would not start on this file, so it was not restarted. ${fault}`);
  const objection = await binaryObjection(instance, tunnel, file);
  if (objection) throw new Failure("invalid_input", objection);
  const { metrics } = file;
  if (!(await restartDaemon(instance, tunnel))) return metrics ? { live: true } : notLive(restartAdvice(tunnel, file));
  if (!metrics) return { live: true };
  await comesTrue(async () => {
    const connector = await askConnector(metrics);
    const waitingIsUseless = connector.connections > 0 && (connector.loaded?.remote ?? connector.state === "running");
    return waitingIsUseless || steps.every((step) => livenessIn(tunnel, file, connector, step).live);
  }, tunnel.settings.readyTimeout);
  return { live: true };
}

import { clip } from "../../../../changes/diff.js";
import { type Liveness, notLive } from "../../../../changes/kind.js";
import { Failure } from "../../../../errors.js";
import { programPath, runCommand } from "../../../../host/run-command.js";
import type { Instance } from "../../../../instance/instance.js";
import { scrubText } from "../../../../secrets/scrub.js";
import { comesTrue } from "../../daemon-api.js";
import { readyConnections } from "../../ingress/connector.js";
import { restartDaemon } from "../../owner-file.js";
import { type ConfigFile, lintConfig, type LocalTunnel, readConfig } from "./config-file.js";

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

/** Checks the file and restarts the connector, which never reloads a local file. */
export async function activate(instance: Instance, tunnel: LocalTunnel): Promise<Liveness> {
  const { readyTimeout } = tunnel.settings;
  const file = await readConfig(instance, tunnel);
  // Our rule was checked when it was planned. Refusing it for another's fault would leave no way to mend two faults.
  const [fault] = lintConfig(file).errors;
  if (fault) return notLive(`cloudflared would not start on this file, so it was not restarted. ${fault}`);
  const objection = await binaryObjection(instance, tunnel, file);
  if (objection) throw new Failure("invalid_input", objection);
  if (!(await restartDaemon(instance, tunnel))) {
    return notLive(`Restart cloudflared, or set tunnels.${tunnel.name}.restart in netwright.yaml to have that done.`);
  }
  const { metrics } = file;
  if (!metrics || (await comesTrue(async () => Boolean(await readyConnections(metrics)), readyTimeout)))
    return { live: true };
  return notLive(`cloudflared was restarted, but had no connection to Cloudflare after ${readyTimeout}. Read its log.`);
}

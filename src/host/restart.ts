import { Failure } from "../errors.js";
import type { Instance } from "../instance/instance.js";
import { scrubText } from "../secrets/scrub.js";
import { programPath, runCommand } from "./run-command.js";

/** Runs the owner's restart command, which stands under `setting` in netwright.yaml. False when there is none. */
export async function runRestart(
  instance: Instance,
  [program, ...args]: readonly string[] = [],
  setting: string,
): Promise<boolean> {
  if (program === undefined) return false;
  const argv = [programPath(instance, program), ...args];
  const { ok, output } = await runCommand(argv, { cwd: instance.dir, env: instance.env });
  if (ok) return true;
  // Scrubbed before it is cut, since half a secret would no longer be recognised.
  const message = `The restart command failed: ${scrubText(output).slice(0, 1500)}`;
  throw new Failure("upstream_error", message, `Check ${setting} in netwright.yaml.`);
}

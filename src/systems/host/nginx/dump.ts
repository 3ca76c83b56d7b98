import { Failure } from "../../../errors.js";
import { programPath, runCommand } from "../../../host/run-command.js";
import type { Instance } from "../../../instance/instance.js";
import { scrubText } from "../../../secrets/scrub.js";
import type { NginxSettings } from "../settings.js";

/** What `nginx -T` prints. It may hold secrets. */
export async function dumpNginx(instance: Instance, { command, config }: NginxSettings): Promise<string> {
  const [program = "", ...args] = command;
  const argv = [programPath(instance, program), ...args, "-T", ...(config ? ["-c", instance.path(config)] : [])];
  const { ok, missing, stdout, output } = await runCommand(argv, { cwd: instance.dir, timeoutMs: 15_000 });
  if (ok) return stdout;
  if (missing) {
    throw new Failure(
      "unavailable",
      `${program} was not found. Set host.nginx.command, for example to [/usr/sbin/nginx].`,
    );
  }
  const reason = scrubText(/\[emerg\].*/.exec(output)?.[0] ?? output.split("\n", 1)[0] ?? "").slice(0, 300);
  const advice = reason.includes("Permission denied")
    ? " It needs root: set host.nginx.command to [sudo, -n, nginx]."
    : "";
  throw new Failure("unavailable", `"nginx -T" failed: ${reason.replace(/\.?$/, ".")}${advice}`);
}

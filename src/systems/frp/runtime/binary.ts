import { constants } from "node:fs";
import { access, mkdtemp, rm } from "node:fs/promises";
import { basename, delimiter, join, resolve } from "node:path";
import { Failure } from "../../../errors.js";
import { runRestart } from "../../../host/restart.js";
import { type CommandResult, runCommand } from "../../../host/run-command.js";
import { writeText } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { keepOwner, makeFolder } from "../../../instance/owner.js";
import { scrubText } from "../../../secrets/scrub.js";
import type { ConfigFile } from "../config/file.js";
import { ALLOW_EXEC } from "../config/setting-rules.js";
import { frpSettings } from "../settings.js";

export interface Verdict {
  /** What `verify` said, if it turned the file down. */
  refusal?: string;
}

/** `frp.binary`, or else the one that `frp install` put in the instance, or else one on the PATH. */
export async function findBinary(instance: Instance): Promise<string | undefined> {
  const { binary, program } = frpSettings(instance);
  const name = binary ?? (process.platform === "win32" ? `${program}.exe` : program);
  const onPath = (instance.env.PATH ?? "").split(delimiter).flatMap((folder) => (folder ? resolve(folder, name) : []));
  const candidates = [
    binary ? instance.path(binary) : instance.path("bin", name),
    ...(basename(name) === name ? onPath : []),
  ];
  for (const path of candidates) {
    const runnable = await access(path, constants.X_OK).then(
      () => true,
      () => false,
    );
    if (runnable) return path;
  }
  return undefined;
}

export async function versionOf(binary: string): Promise<string | undefined> {
  const { ok, stdout } = await runCommand([binary, "--version"], { timeoutMs: 10_000 });
  return ok ? /\d+\.\d+\.\d+/.exec(stdout)?.[0] : undefined;
}

export async function installedVersion(instance: Instance): Promise<string | undefined> {
  const binary = await findBinary(instance);
  return binary && versionOf(binary);
}

/** Scrubbed before it is cut, since half a secret would no longer be recognised. */
const shortened = (output: string): string => scrubText(output).slice(0, 1000);

/** Undefined when frp is not installed. */
export async function verifyWithBinary(
  instance: Instance,
  path: string,
  binary?: string,
): Promise<Verdict | undefined> {
  const program = binary ?? (await findBinary(instance));
  if (!program) return undefined;
  const verify = (...flags: string[]): Promise<CommandResult> =>
    runCommand([program, "verify", "-c", path, ...flags], { cwd: frpSettings(instance).workDir, env: instance.env });
  const first = await verify();
  // The flag only lets the file name a command; verify does not run it.
  const { ok, output } = /unsafe feature "TokenSourceExec"/.test(first.output) ? await verify(ALLOW_EXEC) : first;
  // verify never reads featureGates, so it refuses every virtualNet. netwright's own check covers the gate.
  return ok || /^VirtualNet feature is not enabled.*$/.test(output) ? {} : { refusal: shortened(output) };
}

/** Tries new text on a private copy. An included file is tried alone, since it is a whole configuration by itself. */
export async function verifyCandidate(
  instance: Instance,
  file: ConfigFile,
  text: string,
): Promise<Verdict | undefined> {
  const binary = await findBinary(instance);
  if (!binary) return undefined;
  makeFolder(instance.path("state"));
  const folder = await mkdtemp(instance.path("state", "frp-candidate-"));
  keepOwner(folder);
  try {
    const path = join(folder, basename(file.path));
    await writeText(path, text, file.encoding);
    const verdict = await verifyWithBinary(instance, path, binary);
    return { refusal: verdict?.refusal?.replaceAll(path, file.name) };
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export async function restartFrp(instance: Instance): Promise<void> {
  const { restart, program } = frpSettings(instance);
  if (!(await runRestart(instance, restart, "frp.restart"))) {
    const hint = `Set frp.restart in netwright.yaml, such as [systemctl, restart, ${program}], or run "netwright frp service install".`;
    throw new Failure("not_configured", `netwright does not know how ${program} is restarted.`, hint);
  }
}

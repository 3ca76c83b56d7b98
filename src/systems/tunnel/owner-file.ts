import { basename } from "node:path";
import { z } from "zod";
import { clip } from "../../changes/diff.js";
import type { Liveness } from "../../changes/kind.js";
import { Failure } from "../../errors.js";
import type { DecodedText } from "../../formats/text.js";
import { runCommand } from "../../host/run-command.js";
import { readText, writeText } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { scrubText } from "../../secrets/scrub.js";
import { programPath } from "./ingress/connector.js";
import type { Tunnel } from "./provider.js";

/** The settings of a tunnel whose routes are in a file that a daemon reads. */
export const ownerFileSettings = { config: z.string().min(1), restart: z.array(z.string()).min(1).optional() };

type FileTunnel = Tunnel<z.output<z.ZodObject<typeof ownerFileSettings>>>;

export interface OwnerFile extends DecodedText {
  path: string;
  name: string;
}

export async function readOwnerFile(instance: Instance, { name, settings }: FileTunnel): Promise<OwnerFile> {
  const path = instance.path(settings.config);
  const file = await readText(path);
  if (file) return { ...file, path, name: basename(path) };
  const hint = `Create it, or correct tunnels.${name}.config in netwright.yaml.`;
  throw new Failure("not_configured", `${path} does not exist.`, hint);
}

/** Saves an edit. Its `revert` puts the earlier bytes back, unless someone has saved the file since. */
export async function saveEdit(file: OwnerFile, text: string): Promise<{ revert: () => Promise<void> }> {
  await writeText(file.path, text, file.encoding);
  return {
    async revert() {
      if ((await readText(file.path))?.text !== text) throw new Error(`Someone has saved ${file.name} meanwhile.`);
      await writeText(file.path, file.text, file.encoding);
    },
  };
}

/** Runs the owner's `restart` command. False when there is none. */
export async function restartDaemon(instance: Instance, { name, settings }: FileTunnel): Promise<boolean> {
  const [program, ...args] = settings.restart ?? [];
  if (program === undefined) return false;
  const { ok, output } = await runCommand([programPath(instance, program), ...args], { cwd: instance.dir });
  if (ok) return true;
  const message = `The restart command failed: ${clip(scrubText(output), 1500)}`;
  throw new Failure("upstream_error", message, `Check tunnels.${name}.restart in netwright.yaml.`);
}

export function notLive(reason: string): Liveness {
  return { live: false, warnings: [`This is stored, but not known to be live. ${reason}`] };
}

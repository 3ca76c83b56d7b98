import { basename } from "node:path";
import { z } from "zod";
import type { Liveness } from "../../changes/kind.js";
import { Failure } from "../../errors.js";
import type { ManagedFile } from "../../host/managed-file.js";
import { runRestart } from "../../host/restart.js";
import { readText } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import type { Tunnel } from "./provider.js";

/** The settings of a tunnel whose routes are in a file that a daemon reads. */
export const ownerFileSettings = { config: z.string().min(1), restart: z.array(z.string()).min(1).optional() };

type FileTunnel = Tunnel<z.output<z.ZodObject<typeof ownerFileSettings>>>;

export interface OwnerFile extends ManagedFile {
  name: string;
}

export async function readOwnerFile(instance: Instance, { name, settings }: FileTunnel): Promise<OwnerFile> {
  const path = instance.path(settings.config);
  const file = await readText(path);
  if (file) return { ...file, path, name: basename(path) };
  const hint = `Create it, or correct tunnels.${name}.config in netwright.yaml.`;
  throw new Failure("not_configured", `${path} does not exist.`, hint);
}

/** Runs the owner's `restart` command. False when there is none. */
export function restartDaemon(instance: Instance, { name, settings }: FileTunnel): Promise<boolean> {
  return runRestart(instance, settings.restart, `tunnels.${name}.restart`);
}

export function notKnownLive(reason: string): Liveness {
  return { live: false, warnings: [`This is stored, but not known to be live. ${reason}`] };
}

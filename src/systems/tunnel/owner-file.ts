import { basename } from "node:path";
import { z } from "zod";
import { Failure } from "../../errors.js";
import type { DataPath } from "../../formats/data.js";
import { yamlFormat } from "../../formats/yaml/index.js";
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

/**
 * Sets an item of a YAML list. An undo has the item's earlier `source`, which also brings back its aliases and its order
 * of keys. That is not used when it would drop a comment that was written since.
 */
export function setOrRestore(
  text: string,
  name: string,
  list: DataPath,
  index: number,
  value: unknown,
  source?: string,
): string {
  const path = [...list, index];
  const edited = yamlFormat.set(text, name, path, value);
  const fresh = source ? yamlFormat.sourceOf(edited, name, path) : source;
  if (!source || fresh === source || fresh?.match(/#.*/g)?.some((comment) => !source.includes(comment))) return edited;
  try {
    const restored = yamlFormat.insert(yamlFormat.remove(text, name, path), name, list, index, value, source);
    return yamlFormat.sourceOf(restored, name, path) === source ? restored : edited;
  } catch (error) {
    // An item cannot be taken out while others use one of its anchors.
    if (error instanceof Failure && error.code === "conflict") return edited;
    throw error;
  }
}

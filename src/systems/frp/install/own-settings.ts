import { isAbsolute, relative } from "node:path";
import { isRecord, mergePatch, valueAt } from "../../../formats/data.js";
import { UTF8 } from "../../../formats/text.js";
import { yamlFormat } from "../../../formats/yaml/index.js";
import { saveEdits } from "../../../host/managed-file.js";
import { readText } from "../../../instance/files.js";
import { type Instance, SETTINGS_FILE } from "../../../instance/instance.js";

/** Merges into the `frp` section of netwright.yaml. For the owner's commands only: no tool may write that file. */
export async function patchSettings(instance: Instance, patch: Record<string, unknown>): Promise<void> {
  const path = instance.path(SETTINGS_FILE);
  const file = { path, text: "version: 1\n", encoding: UTF8, ...(await readText(path)) };
  const { text } = file;
  const section = valueAt(yamlFormat.parse(text, SETTINGS_FILE).data, ["frp"]);
  const edited = yamlFormat.set(text, SETTINGS_FILE, ["frp"], mergePatch(isRecord(section) ? section : {}, patch));
  if (edited !== text) await saveEdits(instance, [{ file, text: edited }], { create: true });
}

/** Relative when it is inside the instance, so that the instance can be moved. */
export function settingsPath(instance: Instance, path: string): string {
  const inside = relative(instance.dir, path);
  return inside.startsWith("..") || isAbsolute(inside) ? path : inside;
}

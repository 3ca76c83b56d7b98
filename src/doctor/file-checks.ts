import { readdir } from "node:fs/promises";
import { repairInterruptedSaves, RESCUE_FOLDER, whyUnwritable } from "../host/managed-file.js";
import { unlessMissing } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { failed } from "../systems/check.js";
import type { Check, System } from "../systems/system.js";

const name = "managed files";

async function filesOf(system: System, instance: Instance): Promise<string[]> {
  // A system whose settings or files are broken reports that in its own checks.
  return (await (await system.load()).managedFiles?.(instance).catch(() => [])) ?? [];
}

/** The files that a write would fail to save, and what interrupted saves have left. */
export async function fileChecks(instance: Instance, systems: readonly System[]): Promise<Check[]> {
  const written = instance.setting("guard", "readOnly") === true ? [] : systems;
  const paths = new Set((await Promise.all(written.map((system) => filesOf(system, instance)))).flat());
  const failures = [...(await repairInterruptedSaves(instance)), ...(await Promise.all([...paths].map(whyUnwritable)))];
  const rescued = (await unlessMissing(readdir(instance.path(RESCUE_FOLDER)))) ?? [];
  return [
    ...failures.flatMap((failure) => (failure ? failed(name, failure, "Check the file and its disk.") : [])),
    ...rescued.map((file): Check => ({
      name,
      status: "warn",
      detail: `A save was interrupted, and the file was edited by hand before it could be repaired. Its earlier content is in ${instance.path(RESCUE_FOLDER, file)}.`,
      fix: "Compare the file with that copy, then delete the copy.",
    })),
  ];
}

import { Failure } from "../../../errors.js";
import { sameData } from "../../../formats/data.js";
import { removeUnit, type Unit, unitFor, writeUnit } from "../../../host/service-unit.js";
import type { Instance } from "../../../instance/instance.js";
import { loadConfig } from "../config/config.js";
import { ALLOW_EXEC, runsTokenCommand } from "../config/setting-rules.js";
import { findBinary } from "../runtime/binary.js";
import { frpSettings } from "../settings.js";
import { patchSettings } from "./own-settings.js";

export interface UnitOptions {
  name?: string;
  /** Makes it a system unit that runs as this user. */
  user?: string;
  /** In place of systemd's own folder. */
  dir?: string;
  /** False only writes or removes the file. */
  systemctl: boolean;
}

function unitOf(instance: Instance, { name, user, dir }: UnitOptions, binary: string, flags: string[] = []): Unit {
  const { program, config, workDir } = frpSettings(instance);
  const description = `${program}, managed by netwright in ${instance.dir}`;
  const spec = {
    name: name ?? `netwright-${program}`,
    description,
    argv: [binary, "-c", config, ...flags],
    workingDirectory: workDir,
    user,
  };
  return unitFor(instance, { manager: "systemd", dir }, spec);
}

export async function installUnit(instance: Instance, options: UnitOptions): Promise<{ path: string; enable: string }> {
  const { program, restart } = frpSettings(instance);
  const binary = await findBinary(instance);
  if (!binary)
    throw new Failure(
      "not_configured",
      `${program} is not installed.`,
      'Run "netwright frp install", or set frp.binary.',
    );
  const needsFlag = await loadConfig(instance).then(
    ({ main }) => runsTokenCommand(main.top.fields),
    () => false,
  );
  const unit = unitOf(instance, options, binary, needsFlag ? [ALLOW_EXEC] : []);
  await writeUnit(instance, unit, options.systemctl);
  if (!restart) await patchSettings(instance, { restart: unit.commands.restart });
  return { path: unit.path, enable: unit.enable };
}

export async function uninstallUnit(
  instance: Instance,
  options: UnitOptions,
): Promise<{ path: string; removed: boolean }> {
  const { program, restart } = frpSettings(instance);
  const unit = unitOf(instance, options, program);
  if (!(await removeUnit(instance, unit, options.systemctl))) return { path: unit.path, removed: false };
  if (sameData(restart, unit.commands.restart)) await patchSettings(instance, { restart: null });
  return { path: unit.path, removed: true };
}

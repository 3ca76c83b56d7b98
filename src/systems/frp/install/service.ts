import { rm } from "node:fs/promises";
import { join } from "node:path";
import { Failure } from "../../../errors.js";
import { sameData } from "../../../formats/data.js";
import { runCommand } from "../../../host/run-command.js";
import { renderService, type ServiceDefinition } from "../../../host/service-definition.js";
import { readText, writeAtomic } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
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

interface Unit extends ServiceDefinition {
  path: string;
  /** Marks the unit as this instance's. */
  mark: string;
  command(...args: string[]): string[];
}

function unitOf(instance: Instance, { name, user, dir }: UnitOptions, binary: string): Unit {
  const { program, config, workDir } = frpSettings(instance);
  const description = `${program}, managed by netwright in ${instance.dir}`;
  const spec = {
    name: name ?? `netwright-${program}`,
    description,
    argv: [binary, "-c", config],
    workingDirectory: workDir,
    user,
  };
  const definition = renderService("systemd", spec);
  return {
    ...definition,
    path: join(dir ?? instance.path(definition.directory), definition.fileName),
    mark: /^Description=.*\n/m.exec(definition.text)?.[0] ?? description,
    command: (...args) => ["systemctl", ...(user ? [] : ["--user"]), ...args],
  };
}

/** Whether the unit's file is there. One that this instance did not write is never touched. */
async function isInstalled({ path, mark }: Unit): Promise<boolean> {
  const text = (await readText(path))?.text;
  if (text === undefined || text.includes(mark)) return text !== undefined;
  throw new Failure("conflict", `${path} was not written by this instance.`, "Choose another unit name with --name.");
}

async function run(instance: Instance, argv: string[]): Promise<void> {
  const { ok, output } = await runCommand(argv, { env: instance.env });
  if (!ok)
    throw new Failure(
      "upstream_error",
      `"${argv.join(" ")}" failed: ${output}`,
      "--no-systemctl handles the file alone.",
    );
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
  const unit = unitOf(instance, options, binary);
  await isInstalled(unit);
  await writeAtomic(unit.path, unit.text, unit.mode);
  if (options.systemctl) {
    await run(instance, unit.command("daemon-reload"));
    await run(instance, unit.command("enable", "--now", unit.fileName));
  }
  if (!restart) await patchSettings(instance, { restart: unit.command("restart", unit.fileName) });
  return { path: unit.path, enable: unit.enable };
}

export async function uninstallUnit(
  instance: Instance,
  options: UnitOptions,
): Promise<{ path: string; removed: boolean }> {
  const { program, restart } = frpSettings(instance);
  const unit = unitOf(instance, options, program);
  if (!(await isInstalled(unit))) return { path: unit.path, removed: false };
  if (options.systemctl) await run(instance, unit.command("disable", "--now", unit.fileName));
  await rm(unit.path);
  if (options.systemctl) await run(instance, unit.command("daemon-reload"));
  if (sameData(restart, unit.command("restart", unit.fileName))) await patchSettings(instance, { restart: null });
  return { path: unit.path, removed: true };
}

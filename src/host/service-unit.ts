import { rm } from "node:fs/promises";
import { join } from "node:path";
import { Failure } from "../errors.js";
import { readText, writeAtomic } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { runCommand } from "./run-command.js";
import { renderService, type ServiceDefinition, type ServiceSpec } from "./service-definition.js";

export interface UnitPlace {
  manager: "systemd" | "launchd";
  /** In place of the service manager's own folder. */
  dir?: string;
}

type Verb = "start" | "stop" | "restart" | "isActive";

/** A service's file, and the commands of its manager. */
export interface Unit extends ServiceDefinition {
  path: string;
  /** Marks the file as this instance's. */
  mark: string;
  commands: Record<Verb, string[]> & { reread?: string[] };
}

function commandsOf(
  { manager }: UnitPlace,
  { name, user }: ServiceSpec,
  fileName: string,
  path: string,
): Unit["commands"] {
  if (manager === "launchd") {
    const domain = user ? "system" : `gui/${process.getuid?.()}`;
    return {
      start: ["launchctl", "bootstrap", domain, path],
      stop: ["launchctl", "bootout", `${domain}/${name}`],
      restart: ["launchctl", "kickstart", "-k", `${domain}/${name}`],
      isActive: ["launchctl", "print", `${domain}/${name}`],
    };
  }
  const systemctl = ["systemctl", ...(user ? [] : ["--user"])];
  return {
    reread: [...systemctl, "daemon-reload"],
    start: [...systemctl, "enable", "--now", fileName],
    stop: [...systemctl, "disable", "--now", fileName],
    restart: [...systemctl, "restart", fileName],
    isActive: [...systemctl, "is-active", fileName],
  };
}

export function unitFor(instance: Instance, place: UnitPlace, spec: ServiceSpec): Unit {
  const definition = renderService(place.manager, spec);
  const path = join(place.dir ?? instance.path(definition.directory), definition.fileName);
  const mark = /^(?:Description=| +<key>WorkingDirectory<).*\n/m.exec(definition.text)?.[0] ?? instance.dir;
  return { ...definition, path, mark, commands: commandsOf(place, spec, definition.fileName, path) };
}

/** Whether the unit's file is there. One that this instance did not write is never touched. */
export async function isInstalled({ path, mark }: Unit): Promise<boolean> {
  const text = (await readText(path))?.text;
  if (text === undefined || text.includes(mark)) return text !== undefined;
  throw new Failure("conflict", `${path} was not written by this instance.`, "Choose another unit name with --name.");
}

async function run({ env }: Instance, argv: string[] | undefined): Promise<void> {
  const result = argv && (await runCommand(argv, { env }));
  if (!result || result.ok) return;
  throw new Failure(
    "upstream_error",
    `"${argv.join(" ")}" failed: ${result.output}`,
    "--no-systemctl handles the file alone.",
  );
}

/** With `manage`, the service is also enabled and started, or restarted if its file has changed. */
export async function writeUnit(instance: Instance, unit: Unit, manage: boolean): Promise<void> {
  const { commands } = unit;
  const replaced = (await isInstalled(unit)) && (await readText(unit.path))?.text !== unit.text;
  await writeAtomic(unit.path, unit.text, unit.mode);
  if (!manage) return;
  await run(instance, commands.reread);
  // launchd refuses to load a service twice, and reads its file only then.
  if (!commands.reread) await runCommand(commands.stop, { env: instance.env });
  await run(instance, commands.start);
  if (replaced && commands.reread) await run(instance, commands.restart);
}

/** False when it was not installed. */
export async function removeUnit(instance: Instance, unit: Unit, manage: boolean): Promise<boolean> {
  if (!(await isInstalled(unit))) return false;
  if (manage) await run(instance, unit.commands.stop);
  await rm(unit.path);
  if (manage) await run(instance, unit.commands.reread);
  return true;
}

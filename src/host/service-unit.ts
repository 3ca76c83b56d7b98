import { rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Failure } from "../errors.js";
import { readText, writeText } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { runCommand } from "./run-command.js";
import {
  renderService,
  type ServiceDefinition,
  type ServiceSpec,
  type ServiceManager,
  launchdLog,
} from "./service-definition.js";

export interface UnitPlace {
  manager: Exclude<ServiceManager, "rc.d">;
  /** In place of the service manager's own folder. */
  dir?: string;
}

type Verb = "start" | "stop" | "restart" | "isActive";

/** A service's file, and the commands of its manager. */
export interface Unit extends ServiceDefinition {
  path: string;
  /** Marks the file as this instance's. */
  mark: string;
  manager: UnitPlace["manager"];
  /** `reread` has the manager read the file, and `forget` removes what it has read. */
  commands: Record<Verb, string[]> & { reread?: string[]; forget?: string[] };
  /** Where the service's own messages go, when the manager keeps none. */
  log?: string;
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
  if (manager === "task-scheduler") {
    const schtasks = (verb: string, ...more: string[]): string[] => ["schtasks", verb, "/TN", name, ...more];
    return {
      reread: schtasks("/Create", "/XML", path, "/F"),
      start: schtasks("/Run"),
      stop: schtasks("/End"),
      restart: schtasks("/Run"),
      isActive: schtasks("/Query", "/V"),
      forget: schtasks("/Delete", "/F"),
    };
  }
  const systemctl = ["systemctl", ...(user ? [] : ["--user"])];
  return {
    reread: [...systemctl, "daemon-reload"],
    forget: [...systemctl, "daemon-reload"],
    start: [...systemctl, "enable", "--now", fileName],
    stop: [...systemctl, "disable", "--now", fileName],
    restart: [...systemctl, "restart", fileName],
    isActive: [...systemctl, "is-active", fileName],
  };
}

export function unitFor(instance: Instance, place: UnitPlace, spec: ServiceSpec): Unit {
  const definition = renderService(place.manager, spec);
  const path = join(place.dir ?? instance.path(definition.directory), definition.fileName);
  const mark =
    /^(?:Description=| +<(?:key>WorkingDirectory<|WorkingDirectory>)).*\n/m.exec(definition.text)?.[0] ?? instance.dir;
  const { manager } = place;
  const log = manager === "launchd" ? launchdLog(spec) : undefined;
  return { ...definition, path, mark, manager, log, commands: commandsOf(place, spec, definition.fileName, path) };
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

/** A little longer than the ExitTimeOut of the service. */
const STOP_MS = 45_000;

/** `launchctl bootout` returns before the service has gone, and until then a `bootstrap` fails with error 5. */
async function stopIfRunning({ env }: Instance, { manager, commands }: Unit): Promise<void> {
  await runCommand(commands.stop, { env });
  if (manager !== "launchd") return;
  const deadline = performance.now() + STOP_MS;
  while ((await runCommand(commands.isActive, { env })).ok) {
    if (performance.now() > deadline) {
      const hint = `"${commands.isActive.join(" ")}" shows its state. Repeat this command once it has gone.`;
      throw new Failure("unavailable", "launchd has not stopped the service.", hint);
    }
    await sleep(200);
  }
}

/** With `manage`, the service is also enabled and started, or restarted if its file has changed. */
export async function writeUnit(instance: Instance, unit: Unit, manage: boolean): Promise<void> {
  const { commands } = unit;
  const replaced = (await isInstalled(unit)) && (await readText(unit.path))?.text !== unit.text;
  await writeText(unit.path, unit.text, unit.encoding, unit.mode);
  if (!manage) return;
  // launchd refuses to load a service twice, and reads its file only then. The Task Scheduler ignores a second start.
  if (unit.manager !== "systemd") await stopIfRunning(instance, unit);
  await run(instance, commands.reread);
  await run(instance, commands.start);
  if (replaced && unit.manager === "systemd") await run(instance, commands.restart);
}

/** False when it was not installed. */
export async function removeUnit(instance: Instance, unit: Unit, manage: boolean): Promise<boolean> {
  if (!(await isInstalled(unit))) return false;
  if (manage) await (unit.manager === "systemd" ? run(instance, unit.commands.stop) : stopIfRunning(instance, unit));
  await rm(unit.path);
  if (manage) await run(instance, unit.commands.forget);
  return true;
}

import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { type Command, Option } from "commander";
import { recordAction } from "../../changes/apply/owner-action.js";
import { openLeases } from "../../changes/leases/listing.js";
import { digestOf } from "../../formats/digest.js";
import { askKeeper, serviceLock } from "../../host/keeper-control.js";
import { serviceManagerOf } from "../../host/service-definition.js";
import { isInstalled, removeUnit, type Unit, unitFor, type UnitPlace, writeUnit } from "../../host/service-unit.js";
import { createInstance } from "../../instance/create.js";
import type { Instance } from "../../instance/instance.js";
import { isHeld } from "../../instance/lock.js";
import { ownCommand } from "../../instance/package.js";
import { Runtime } from "../../server/runtime.js";
import { lowPorts, lowPortsAdvice } from "../../systems/proxy/low-ports.js";
import { runtimeOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";

interface Flags extends UnitPlace {
  name?: string;
  user?: string;
  systemctl?: boolean;
  print?: boolean;
  json?: boolean;
}

const WHEN_IT_STARTS = {
  systemd: 'A unit of your own starts at boot, and outlives your login, only after "loginctl enable-linger".',
  launchd: "An agent of your own starts when you log in. To start it at boot, install it as root with --user.",
  "task-scheduler": "The task starts when you log on, in a window of its own. Closing that window stops it.",
};

function unitOf(instance: Instance, flags: Flags): Unit {
  const { dir, env } = instance;
  return unitFor(instance, flags, {
    name: flags.name ?? (dir === join(homedir(), ".netwright") ? "netwright" : `netwright-${digestOf(dir, 8)}`),
    description: `netwright in ${dir}`,
    argv: [...ownCommand(), "--instance", dir, "up", "--service"],
    workingDirectory: dir,
    env: { PATH: env.PATH ?? dirname(process.execPath) },
    user: flags.user,
    lowPorts: lowPorts(instance).length > 0,
  });
}

/** A service does not inherit the shell that has them, and anyone can read its file. */
function variablesNeeded(instance: Instance): string[] {
  const named = [...JSON.stringify(instance.setting() ?? {}).matchAll(/\$\{(\w+)\}/g)].flatMap(
    ([, name]) => name ?? [],
  );
  const conventional = Object.keys(instance.env).filter((name) =>
    /^(TAILSCALE_|HEADSCALE_|ZITI_|VAULT_|NETWRIGHT_TOKEN$)/.test(name),
  );
  return [...new Set([...named, ...conventional])];
}

async function install(flags: Flags, command: Command): Promise<void> {
  const runtime = runtimeOf(command);
  if (flags.print) {
    const { path, text } = unitOf(await runtime.instance(), flags);
    return flags.json ? printJson({ path, text }) : print(text.trimEnd());
  }
  await createInstance(runtime.dir);
  const context = await runtime.context(runtime.actor("cli"));
  const { instance } = context;
  const unit = unitOf(instance, flags);
  const action = {
    tool: "service install",
    args: flags,
    summary: "Run netwright at boot",
    howToRevert: 'run "netwright service uninstall".',
  };
  await recordAction(context, action, () =>
    writeUnit(instance, unit, flags.systemctl === true).then(() => ({ path: unit.path })),
  );
  print(flags.systemctl ? `Wrote and started ${unit.path}` : `Wrote ${unit.path}\nNext: ${unit.enable}`);
  if (!flags.user) print(WHEN_IT_STARTS[flags.manager]);
  if (unit.log) print(`Its messages go to ${unit.log}`);
  const advice = lowPortsAdvice(lowPorts(instance), flags);
  if (advice) print(advice);
  const variables = variablesNeeded(instance);
  if (variables.length === 0) return;
  print(
    `The service will not have ${variables.join(", ")}. To end leases after a reboot, it needs those settings in netwright.yaml, with file: or vault: for secrets.`,
  );
}

async function uninstall(flags: Flags, command: Command): Promise<void> {
  const runtime = runtimeOf(command);
  const context = await runtime.context(runtime.actor("cli"));
  const unit = unitOf(context.instance, flags);
  if (!(await isInstalled(unit))) return print(`There is no ${unit.path}`);
  const action = {
    tool: "service uninstall",
    args: flags,
    summary: "Stop running netwright at boot",
    howToRevert: 'run "netwright service install".',
  };
  await recordAction(context, action, () =>
    removeUnit(context.instance, unit, flags.systemctl === true).then(() => ({ path: unit.path })),
  );
  // systemd has ended the keeper along with the service, and open leases still need one.
  await new Runtime(runtime.dir, runtime.env).caughtUp();
  print(`Removed ${unit.path}`);
}

async function status(flags: Flags, command: Command): Promise<void> {
  const runtime = runtimeOf(command);
  await runtime.caughtUp();
  const { instance } = await runtime.upkeepContext();
  const unit = unitOf(instance, flags);
  const [installed, running, keeper, leases] = await Promise.all([
    isInstalled(unit),
    isHeld(serviceLock(instance)),
    askKeeper(instance),
    openLeases(instance),
  ]);
  if (flags.json)
    return printJson({ path: unit.path, installed, running, keeperPid: keeper?.pid, leases: leases.length });
  printTable([
    ["Service", installed ? `installed as ${unit.path}` : `not installed (there is no ${unit.path})`],
    ["Running", running ? "yes" : `no${installed ? `; "${unit.commands.isActive.join(" ")}" tells more` : ""}`],
    ...(installed && unit.log ? [["Log", unit.log]] : []),
    ["Keeper", keeper ? `running (process ${keeper.pid})` : "not running; it starts when there is work for it"],
    ["Leases", String(leases.length)],
  ]);
}

export function register(program: Command): void {
  const service = program
    .command("service")
    .description("run netwright at boot, under systemd, launchd or the Task Scheduler");
  const subcommand = (name: string, description: string): Command =>
    service
      .command(name)
      .description(description)
      .addOption(
        new Option("--manager <name>", "the service manager")
          .choices(["systemd", "launchd", "task-scheduler"])
          .default(serviceManagerOf() === "rc.d" ? "systemd" : serviceManagerOf()),
      )
      .option("--name <name>", "the service's name (default: netwright, with a suffix for another instance)")
      .option(
        "--user <name>",
        "a system service that runs as this user (default: a service of your own); it may open ports 80 and 443",
      )
      .option("--dir <folder>", "where the service's file goes (default: the manager's folder)");

  subcommand("install", 'write the service that runs "netwright up", enable it and start it')
    .option("--no-systemctl", "only write the file")
    .option("--print", "only print the file")
    .option("--json", "with --print: print its path and text as JSON")
    .action(install);
  subcommand("uninstall", "stop the service and remove it; the instance stays")
    .option("--no-systemctl", "only remove the file")
    .action(uninstall);
  subcommand("status", "show whether the service and the keeper run").option("--json", "print JSON").action(status);
}

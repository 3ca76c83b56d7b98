import type { Command } from "commander";
import { installUnit, uninstallUnit, type UnitOptions } from "../../systems/frp/service.js";
import { runtimeOf } from "../options.js";
import { print } from "../output.js";

function withUnitFlags(command: Command): Command {
  return command
    .option("--name <name>", "the unit's name (default: netwright-frpc or netwright-frps)")
    .option("--user <name>", "a system unit that runs as this user (default: a unit of your own)")
    .option("--dir <folder>", "where the unit's file goes (default: systemd's folder)")
    .option("--no-systemctl", "only write or remove the file");
}

export function registerService(frp: Command): void {
  const service = frp.command("service").description("run frp under systemd");
  withUnitFlags(service.command("install").description("write the unit, enable it and start it")).action(
    async (flags: UnitOptions, command: Command) => {
      const { path, enable } = await installUnit(await runtimeOf(command).instance(), flags);
      print(flags.systemctl ? `Wrote and started ${path}` : `Wrote ${path}\nNext: ${enable}`);
      if (!flags.user) print('A unit of your own starts at boot only after "loginctl enable-linger".');
    },
  );
  withUnitFlags(service.command("uninstall").description("stop the unit and remove it; the files of frp stay")).action(
    async (flags: UnitOptions, command: Command) => {
      const { path, removed } = await uninstallUnit(await runtimeOf(command).instance(), flags);
      print(removed ? `Removed ${path}` : `There is no ${path}`);
    },
  );
}

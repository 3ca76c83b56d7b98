import type { Command } from "commander";
import { type OwnerAction, recordAction } from "../../changes/apply/owner-action.js";
import type { Instance } from "../../instance/instance.js";
import { installUnit, uninstallUnit, type UnitOptions } from "../../systems/frp/install/service.js";
import { frpSettings } from "../../systems/frp/settings.js";
import { contextOf } from "../options.js";
import { print } from "../output.js";

function withUnitFlags(command: Command): Command {
  return command
    .option("--name <name>", "the unit's name (default: netwright-frpc or netwright-frps)")
    .option("--user <name>", "a system unit that runs as this user (default: a unit of your own)")
    .option("--dir <folder>", "where the unit's file goes (default: systemd's folder)")
    .option("--no-systemctl", "only write or remove the file");
}

function actionFor(verb: "install" | "uninstall", instance: Instance, args: UnitOptions): OwnerAction {
  return {
    tool: `frp service ${verb}`,
    args,
    summary: `${verb === "install" ? "Install" : "Remove"} the systemd unit of ${frpSettings(instance).program}`,
    howToRevert: `run "netwright frp service ${verb === "install" ? "uninstall" : "install"}".`,
  };
}

export function registerService(frp: Command): void {
  const service = frp.command("service").description("run frp under systemd");
  withUnitFlags(service.command("install").description("write the unit, enable it and start it")).action(
    async (flags: UnitOptions, command: Command) => {
      const context = await contextOf(command);
      const action = actionFor("install", context.instance, flags);
      const { path, enable } = await recordAction(context, action, () => installUnit(context.instance, flags));
      print(flags.systemctl ? `Wrote and started ${path}` : `Wrote ${path}\nNext: ${enable}`);
      if (!flags.user) print('A unit of your own starts at boot only after "loginctl enable-linger".');
    },
  );
  withUnitFlags(service.command("uninstall").description("stop the unit and remove it; the files of frp stay")).action(
    async (flags: UnitOptions, command: Command) => {
      const context = await contextOf(command);
      const action = actionFor("uninstall", context.instance, flags);
      const { path, removed } = await recordAction(context, action, () => uninstallUnit(context.instance, flags));
      print(removed ? `Removed ${path}` : `There is no ${path}`);
    },
  );
}

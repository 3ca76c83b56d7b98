import type { Command } from "commander";
import { recordAction } from "../../changes/apply/owner-action.js";
import { migrate, type Migration } from "../../systems/frp/config/migrate.js";
import { frpSettings } from "../../systems/frp/settings.js";
import { contextOf } from "../options.js";
import { print } from "../output.js";

export function registerMigrate(frp: Command): void {
  frp
    .command("migrate")
    .description("convert a legacy INI file to TOML; the INI file stays as it is")
    .option("--dry-run", "only show what it would do")
    .action(async (flags: { dryRun?: boolean }, command: Command) => {
      const context = await contextOf(command);
      const { config } = frpSettings(context.instance);
      const action = {
        tool: "frp migrate",
        summary: `Convert ${config} to TOML, and manage that`,
        howToRevert: `the INI file is as it was, so set frp.config back to ${config}.`,
      };
      const run = (): Promise<Migration> => migrate(context.instance, flags);
      const { from, to, entries, warnings } = await (flags.dryRun ? run() : recordAction(context, action, run));
      print(
        `${flags.dryRun ? "Would write" : "Wrote"} ${to}, with ${entries} entries. Comments are not carried over; they are still in ${from}`,
      );
      for (const warning of warnings) print(`Warning: ${warning}`);
      if (!flags.dryRun) print(`netwright now manages the new file. Next: restart frp with "-c ${to}".`);
    });
}

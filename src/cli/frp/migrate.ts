import type { Command } from "commander";
import { migrate } from "../../systems/frp/migrate.js";
import { runtimeOf } from "../options.js";
import { print } from "../output.js";

export function registerMigrate(frp: Command): void {
  frp
    .command("migrate")
    .description("convert a legacy INI file to TOML; the INI file stays as it is")
    .option("--dry-run", "only show what it would do")
    .action(async (flags: { dryRun?: boolean }, command: Command) => {
      const { from, to, entries, warnings } = await migrate(await runtimeOf(command).instance(), flags);
      print(
        `${flags.dryRun ? "Would write" : "Wrote"} ${to}, with ${entries} entries. Comments stay behind in ${from}`,
      );
      for (const warning of warnings) print(`Warning: ${warning}`);
      if (!flags.dryRun) print(`netwright now manages the new file. Next: restart frp with "-c ${to}".`);
    });
}

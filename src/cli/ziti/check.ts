import { resolve } from "node:path";
import type { Command } from "commander";
import { checkControllerFile } from "../../systems/ziti/controller-file.js";
import { print, printJson } from "../output.js";

export function registerCheck(ziti: Command): void {
  ziti
    .command("check <config>")
    .description("check a controller's YAML file and the certificates that it names")
    .option("--json", "print JSON")
    .action(async (config: string, flags: { json?: boolean }) => {
      const verdict = await checkControllerFile(resolve(config), process.env);
      if (!verdict.valid) process.exitCode = 1;
      if (flags.json) return printJson(verdict);
      for (const error of verdict.errors) print(`Error: ${error}`);
      for (const warning of verdict.warnings) print(`Warning: ${warning}`);
      print(verdict.valid ? "No errors." : `${verdict.errors.length} error(s).`);
    });
}

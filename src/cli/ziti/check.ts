import { resolve } from "node:path";
import type { Command } from "commander";
import { checkControllerFile } from "../../systems/ziti/controller-file.js";
import { print, printJson } from "../output.js";

export function registerCheck(ziti: Command): void {
  ziti
    .command("check <config>")
    .description("check a controller's YAML file and the certificates that it names")
    .option("--cwd <dir>", "the controller's working directory, where relative paths start (default: this one)")
    .option("--json", "print JSON")
    .action(async (config: string, flags: { cwd?: string; json?: boolean }) => {
      const result = await checkControllerFile(resolve(config), process.env, resolve(flags.cwd ?? "."));
      if (!result.valid) process.exitCode = 1;
      if (flags.json) return printJson(result);
      for (const error of result.errors) print(`Error: ${error}`);
      for (const warning of result.warnings) print(`Warning: ${warning}`);
      print(result.valid ? "No errors." : `${result.errors.length} error(s).`);
    });
}

import type { Command } from "commander";
import { validate } from "../../systems/frp/config/validate.js";
import { runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";

export function registerValidate(frp: Command): void {
  frp
    .command("validate")
    .description("check the files; exits 1 on an error")
    .option("--json", "print JSON")
    .action(async (flags: { json?: boolean }, command: Command) => {
      const result = await validate(await runtimeOf(command).instance());
      if (!result.valid) process.exitCode = 1;
      if (flags.json) return printJson(result);
      for (const error of result.errors) print(`error: ${error}`);
      for (const warning of result.warnings) print(`warning: ${warning}`);
      if (result.valid)
        print(result.verifiedByBinary ? "Valid." : "Valid. frp is not installed, so its own verify did not run.");
    });
}

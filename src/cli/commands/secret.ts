import type { Command } from "commander";
import { readMadeSecret } from "../../secrets/made.js";
import { runtimeOf } from "../options.js";
import { printSecret } from "../output.js";

export function register(program: Command): void {
  program
    .command("secret")
    .description("read the passwords and keys that netwright made")
    .command("show <reference>")
    .description("print one, by the reference in the result of its change")
    .action(async (reference: string, _flags: object, command: Command) => {
      printSecret(await readMadeSecret(await runtimeOf(command).instance(), reference));
    });
}

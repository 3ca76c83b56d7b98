import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { addToken, namedTokens } from "../../transports/tokens.js";
import { type AccessFlags, runtimeOf, withLimitFlags } from "../options.js";
import { print, printJson, printSecret, printTable } from "../output.js";

export function register(program: Command): void {
  const token = program.command("token").description("manage the named tokens of the HTTP server");

  withLimitFlags(token.command("add <name>"))
    .description("make a token and print it, once")
    .action(async (name: string, { readOnly, toolsets }: AccessFlags, command: Command) => {
      printSecret(await addToken(await runtimeOf(command).instance(), { name, readOnly, toolsets }));
    });

  token
    .command("list")
    .description("list the tokens and their limits")
    .option("--json", "print JSON")
    .action(async (flags: { json?: boolean }, command: Command) => {
      const items = (await namedTokens.all(await runtimeOf(command).instance())).map(
        ({ sha256: _hash, ...shown }) => shown,
      );
      if (flags.json) return printJson({ items, total: items.length });
      const rows = items.map(({ name, readOnly, toolsets = ["default"], createdAt = "" }) => [
        name,
        readOnly ? "read-only" : "read-write",
        toolsets.join(","),
        createdAt,
      ]);
      printTable([["NAME", "ACCESS", "TOOLSETS", "CREATED"], ...rows]);
    });

  token
    .command("remove <name>")
    .description("revoke a token at once")
    .action(async (name: string, _flags: object, command: Command) => {
      const instance = await runtimeOf(command).instance();
      if (!(await namedTokens.read(instance, name))) throw new Failure("not_found", `There is no token named ${name}.`);
      await namedTokens.remove(instance, name);
      print(`Removed the token ${name}.`);
    });
}

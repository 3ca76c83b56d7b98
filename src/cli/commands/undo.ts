import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { runtimeOf } from "../options.js";
import { hasTerminal } from "../output.js";
import { runAsPerson, writeAsPerson, type WriteFlags } from "../person.js";

export function register(program: Command): void {
  program
    .command("undo [id]")
    .description("undo a change, or all changes since a time")
    .option("--since <time>", 'in place of an id: today, yesterday, an ISO time, or how long ago, such as "2h"')
    .option("--dry-run", "only show what it would do")
    .option("-y, --yes", "do not ask before a risky undo")
    .option("--json", "print JSON")
    .action((changeId: string | undefined, { since, ...flags }: WriteFlags & { since?: string }, command: Command) => {
      if ((changeId === undefined) === (since === undefined))
        throw new Failure("invalid_input", "Give either the id of a change or --since.");
      const runtime = runtimeOf(command);
      // Naming the change is confirmation enough where no one can be asked.
      return writeAsPerson({ ...flags, yes: flags.yes ?? (since === undefined && !hasTerminal()) }, (controls) =>
        runAsPerson(runtime, "change_undo", { changeId, since, ...controls }),
      );
    });
}

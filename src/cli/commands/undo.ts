import type { Command } from "commander";
import { runtimeOf } from "../options.js";
import { hasTerminal } from "../output.js";
import { runAsPerson, writeAsPerson, type WriteFlags } from "../person.js";

export function register(program: Command): void {
  program
    .command("undo <id>")
    .description("undo a change")
    .option("--dry-run", "only show what it would do")
    .option("-y, --yes", "do not ask before a risky undo")
    .option("--json", "print JSON")
    .action((changeId: string, flags: WriteFlags, command: Command) => {
      const runtime = runtimeOf(command);
      // Naming the change is confirmation enough where no one can be asked.
      return writeAsPerson({ ...flags, yes: flags.yes ?? !hasTerminal() }, (controls) =>
        runAsPerson(runtime, "change_undo", { changeId, ...controls }),
      );
    });
}

import type { Command } from "commander";
import { PAUSE_TOOL, openPauses } from "../../changes/undo/pauses.js";
import { Failure } from "../../errors.js";
import { contextOf, runtimeOf } from "../options.js";
import { print, hasTerminal } from "../output.js";
import { type WriteFlags, runAsPerson, writeAsPerson } from "../person.js";

async function resume(given: string | undefined, flags: WriteFlags, command: Command): Promise<void> {
  const runtime = runtimeOf(command);
  const pauses = (await openPauses((await contextOf(command)).instance)).map(({ changeId }) => changeId);
  const changeId = given ?? pauses[0];
  if (changeId === undefined || !pauses.includes(changeId)) {
    const message = given ? `Change ${given} is no pause, or it has been resumed.` : "Nothing is paused.";
    throw new Failure("not_found", message, `"netwright audit list --tool ${PAUSE_TOOL}" lists the pauses.`);
  }
  // Typing the command is confirmation enough where no one can be asked.
  await writeAsPerson({ ...flags, yes: flags.yes ?? !hasTerminal() }, (controls) =>
    runAsPerson(runtime, "change_undo", { changeId, ...controls }),
  );
  const others = pauses.filter((id) => id !== changeId);
  if (others.length > 0 && !flags.json)
    print(`Still paused by ${others.join(", ")}. Run this command again to resume that too.`);
}

export function register(program: Command): void {
  program
    .command("resume [id]")
    .description("open again what the last pause has closed")
    .option("--dry-run", "only show what it would do")
    .option("-y, --yes", "do not ask")
    .option("--json", "print JSON")
    .action(resume);
}

import type { Command } from "commander";
import { openNetworkFile, withFileArguments } from "../network-file.js";
import { writeAsPerson, type WriteFlags } from "../person.js";

export function register(program: Command): void {
  withFileArguments(program.command("apply"))
    .description("make the network as a file says, in one change")
    .option("-y, --yes", "do not ask before a risky change")
    .action(async (file: string, flags: WriteFlags & { prune?: boolean }, command: Command) =>
      writeAsPerson(flags, await openNetworkFile(command, file, flags.prune)),
    );
}

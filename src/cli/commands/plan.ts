import type { Command } from "commander";
import { openNetworkFile, withFileArguments } from "../network-file.js";
import { printJson } from "../output.js";
import { printChange } from "../person.js";

export function register(program: Command): void {
  withFileArguments(program.command("plan"))
    .description(
      "show what applying a network file would change; exits 0 for nothing, 2 for a difference, 1 for an error",
    )
    .action(async (file: string, { prune, json }: { prune?: boolean; json?: boolean }, command: Command) => {
      const preview = await (await openNetworkFile(command, file, prune))({ dryRun: true });
      (json ? printJson : printChange)(preview);
      if ("diff" in preview && preview.diff !== "") process.exitCode = 2;
    });
}

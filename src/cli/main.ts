import { Command } from "commander";
import { toFailure } from "../errors.js";
import { VERSION } from "../instance/package.js";
import { logLine } from "../secrets/scrub.js";
import { COMMANDS } from "./commands.js";

const program = new Command("netwright")
  .description("MCP servers for network operations: every change previewed, guarded, verified, audited and reversible")
  .version(VERSION)
  .option("--instance <dir>", "the instance directory (default: $NETWRIGHT_INSTANCE, or ~/.netwright)")
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError("Add --help to see how it is used.");

// A reader that has seen enough, such as `head`, closes the pipe.
process.stdout.on("error", () => undefined);

async function run(): Promise<void> {
  const args = process.argv.slice(2);
  const name = args.find((arg, index) => !arg.startsWith("-") && args[index - 1] !== "--instance");
  // Only the command that is asked for is loaded; help and a misspelt name need them all.
  const asked = Object.entries(COMMANDS).filter(([known]) => known === name);
  for (const [, load] of asked.length > 0 ? asked : Object.entries(COMMANDS)) (await load()).register(program);
  await program.parseAsync();
}

/** Settles when the command has done its work, or has begun to serve. */
export const finished = run().catch((error: unknown) => {
  const { message, hint } = toFailure(error);
  logLine(hint ? `${message} ${hint}` : message);
  process.exitCode = 1;
});

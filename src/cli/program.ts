import { Command } from "commander";
import { VERSION } from "../instance/package.js";
import { COMMAND_GROUPS } from "./commands.js";

export const EXAMPLES = `Examples:
  netwright init --discover          find what this machine runs, and set a guard
  netwright client add claude-code   connect an agent
  netwright run -- npm run dev       give a dev server a name
  netwright share 3000               share a port with your phone
  netwright status                   see what runs, and what waits for you
  netwright exposure                 see who can reach what
  netwright pause                    close everything that is public
`;

/** Only the command that is asked for is loaded; help and a misspelt name need them all. */
export async function programFor(name?: string): Promise<Command> {
  const program = new Command("netwright")
    .description(
      "Lets an agent operate your network. Each change is previewed, guarded, verified and journalled. Most can be undone, and one that cannot says so first.",
    )
    .version(VERSION)
    .option("--instance <dir>", "the instance directory (default: $NETWRIGHT_INSTANCE, or ~/.netwright)")
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError("Add --help to see how it is used.")
    .addHelpText("before", EXAMPLES);
  const groups = Object.entries(COMMAND_GROUPS);
  const isKnown = groups.some(([, commands]) => Object.hasOwn(commands, name ?? ""));
  for (const [title, commands] of groups) {
    program.commandsGroup(`${title}:`);
    for (const [known, load] of Object.entries(commands)) {
      if (!isKnown || known === name) (await load()).register(program);
    }
  }
  return program.helpCommand(true);
}

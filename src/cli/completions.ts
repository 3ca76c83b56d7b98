import type { Command, Option } from "commander";
import { allTools } from "../server/catalogue.js";

function optionsOf(command: Command): Option[] {
  const help = command.createHelp();
  help.showGlobalOptions = true;
  return [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)];
}

/** What may stand in place of the last word, which is the one being typed. */
export function completions(program: Command, words: readonly string[]): string[] {
  let command = program;
  let position = 0;
  let awaiting: Option | undefined;
  for (const word of words.slice(0, -1)) {
    const subcommand = command.commands.find((each) => [each.name(), ...each.aliases()].includes(word));
    if (awaiting) awaiting = undefined;
    else if (word.startsWith("-"))
      awaiting = optionsOf(command).find(({ long, required }) => required && long === word);
    else if (subcommand && position === 0) command = subcommand;
    else position++;
  }
  const typed = words.at(-1) ?? "";
  const candidates = (): readonly string[] => {
    if (awaiting) return awaiting.argChoices ?? [];
    if (typed.startsWith("-")) return optionsOf(command).flatMap(({ long }) => long ?? []);
    const argument = command.registeredArguments[position];
    if (argument?.name() === "tool") return allTools().map(({ name }) => name);
    const subcommands = position === 0 ? command.createHelp().visibleCommands(command) : [];
    return [...subcommands.map((each) => each.name()), ...(argument?.argChoices ?? [])];
  };
  return candidates().filter((word) => word.startsWith(typed));
}

import { Argument, type Command } from "commander";
import { printSecret } from "../output.js";

// Each script asks netwright itself, so it never goes out of date. Without an answer, the shell offers files.
const SCRIPTS: Record<string, string> = {
  bash: `_netwright() {
  local IFS=$'\\n'
  COMPREPLY=($(netwright complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _netwright netwright`,
  zsh: `#compdef netwright
_netwright() {
  local -a found
  found=(\${(f)"$(netwright complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( \${#found} )); then compadd -a found; else _files; fi
}
compdef _netwright netwright`,
  fish: `complete -c netwright -a '(netwright complete -- (commandline -opc)[2..] (commandline -ct | string collect -a) 2>/dev/null)'`,
};

export function register(program: Command): void {
  program
    .command("completion")
    .description("print the script for tab completion: source <(netwright completion bash)")
    .addArgument(new Argument("<shell>", "which shell").choices(Object.keys(SCRIPTS)))
    // Printed as it is, since masking must not touch a script.
    .action((shell: string) => printSecret(SCRIPTS[shell] ?? ""));
  program.command("complete [words...]", { hidden: true }).action(async (words: string[]) => {
    const { completions } = await import("../completions.js");
    for (const word of completions(program, words)) printSecret(word);
  });
}

import { Argument, type Command } from "commander";
import { Failure } from "../../errors.js";
import { addEntry, type ClientFlags } from "../client/add.js";
import { CLIENT_ALIASES, CLIENTS, type McpClient } from "../client/clients.js";
import { entryName } from "../client/entry-name.js";
import { removeEntry } from "../client/remove.js";
import { withAccessFlags } from "../options.js";
import { withSshFlags } from "../ssh/target.js";

type Action = (client: McpClient, name: string, flags: ClientFlags, command: Command) => Promise<void>;

function entryCommand(parent: Command, verb: string, act: Action): Command {
  return parent
    .command(verb)
    .addArgument(new Argument("<client>", "which client").choices(Object.keys({ ...CLIENTS, ...CLIENT_ALIASES })))
    .option("--user", "edit the user's config, not that of the project in this directory")
    .option("--name <name>", "the entry's name (default: netwright, or netwright-HOST)")
    .option("--dry-run", "show what it would do, and write nothing")
    .option("--json", "print JSON")
    .action((clientName: string, _own: object, command: Command) => {
      const flags = command.optsWithGlobals<ClientFlags>();
      const client = CLIENTS[CLIENT_ALIASES[clientName] ?? clientName];
      if (!client) throw new Failure("invalid_input", `There is no client "${clientName}".`);
      const name = flags.name ?? (flags.ssh === undefined ? "netwright" : entryName(flags.ssh));
      if (!/^[\w-]+$/.test(name)) throw new Failure("invalid_input", "--name may have letters, digits, _ and - only.");
      return act(client, name, flags, command);
    });
}

export function register(program: Command): void {
  const client = program.command("client").description("connect an MCP client, or disconnect it");
  const add = entryCommand(client, "add", addEntry)
    .description("add one entry to the client's config, and install the skills")
    .option("--ssh <host>", "reach an instance on that host through its wrapper");
  withAccessFlags(withSshFlags(add))
    .option("--all-tools", "list every tool, even for a client with a limit on tools")
    .option("--no-skills", "install no skills")
    .option("--force", "replace a different entry of that name");
  entryCommand(client, "remove", removeEntry)
    .description("take the entry out again, and with the last one the skills that you have not edited")
    .option("--ssh <host>", "the entry for that host")
    .option("--no-skills", "leave the skills")
    .option("--force", "remove an entry that does not look like netwright's");
}

import { resolve } from "node:path";
import { Argument, type Command } from "commander";
import { Failure } from "../../errors.js";
import { readText, writeText } from "../../instance/files.js";
import { ownCommand, packagePath } from "../../instance/package.js";
import { allTools, Catalogue } from "../../server/catalogue.js";
import { CLIENTS, entryName, type McpClient } from "../client/clients.js";
import { withEntry } from "../client/config.js";
import { installSkills } from "../client/skills.js";
import { type AccessFlags, accessOf, runtimeOf, withAccessFlags } from "../options.js";
import { print, printJson } from "../output.js";
import { type Launch, type SshFlags, sshLaunch, targetOf, withSshFlags } from "../ssh/target.js";

interface Flags extends AccessFlags, SshFlags {
  instance?: string;
  ssh?: string;
  name?: string;
  user?: boolean;
  allTools?: boolean;
  skills: boolean;
  force?: boolean;
  dryRun?: boolean;
  json?: boolean;
}

/** Cursor drops a tool whose name, joined to the server's, is longer. */
const CURSOR_NAME_LIMIT = 59;

async function localLaunch({ toolLimit }: McpClient, flags: Flags, command: Command): Promise<Launch> {
  if (flags.wrapper ?? flags.identity ?? flags.sshConfig) {
    throw new Failure("invalid_input", "--wrapper, --identity and --ssh-config need --ssh HOST.");
  }
  const runtime = runtimeOf(command);
  const tools = new Catalogue(await runtime.instance(), accessOf(flags)).listed().length;
  const core = flags.profile !== undefined || (!flags.allTools && tools > (toolLimit ?? Infinity));
  // A desktop client has neither the shell's PATH nor its variables.
  const [node, script] = ownCommand();
  const limits = [
    ...(flags.readOnly ? ["--read-only"] : []),
    ...(flags.toolsets ? ["--toolsets", flags.toolsets.join(",")] : []),
    ...(core ? ["--profile", "core"] : []),
  ];
  return { command: node, args: [script, "--instance", runtime.dir, "mcp", ...limits] };
}

function remoteLaunch({ toolLimit }: McpClient, flags: Flags, host: string): Launch {
  if (flags.readOnly ?? flags.toolsets) {
    const hint = 'Give them to "netwright wrapper install" on the host.';
    throw new Failure(
      "invalid_input",
      "With --ssh, --read-only and --toolsets are set in the host's wrapper, not in the client.",
      hint,
    );
  }
  // How many tools the host has is not known here, and changes with its settings.
  const core = flags.profile !== undefined || (!flags.allTools && toolLimit !== undefined);
  return sshLaunch(targetOf(host, flags), core ? "core" : undefined);
}

function notesOn(client: McpClient, flags: Flags, name: string, launch: Launch): string[] {
  if (client.toolLimit === undefined) return [];
  const core = launch.args.join(" ").endsWith("--profile core");
  const offered = allTools().filter((tool) => tool.core || !core);
  const room = CURSOR_NAME_LIMIT - Math.max(...offered.map((tool) => tool.name.length));
  return [
    core &&
      !flags.profile &&
      `It uses the core profile, because ${client.title} takes at most ${client.toolLimit} tools. Add --all-tools to offer them all.`,
    name.length > room &&
      `${client.title} may drop tools with long names; a --name of up to ${room} characters avoids that.`,
  ].filter((note) => typeof note === "string");
}

async function add(clientName: string, _own: object, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<Flags>();
  const client = CLIENTS[clientName];
  if (!client) throw new Failure("invalid_input", `There is no client "${clientName}".`);
  const name = flags.name ?? (flags.ssh === undefined ? "netwright" : entryName(flags.ssh));
  if (!/^[\w-]+$/.test(name)) throw new Failure("invalid_input", "--name may have letters, digits, _ and - only.");
  const launch =
    flags.ssh === undefined ? await localLaunch(client, flags, command) : remoteLaunch(client, flags, flags.ssh);
  const expanding = [launch.command, ...launch.args].find((word) => word.includes("${"));
  if (expanding) {
    throw new Failure("invalid_input", `${client.title} would expand the "\${" in ${expanding}.`, "Rename the path.");
  }

  const place = (flags.user ? undefined : client.project) ?? client.user(process.env);
  const file = resolve(place.config);
  const entry = { ...(client.typed && { type: "stdio" }), ...launch };
  const before = await readText(file);
  const text = withEntry(before?.text ?? "", file, [client.key, name], entry, flags.force ?? false);
  const changed = text !== before?.text;
  const notes = notesOn(client, flags, name, launch);
  if (before && (before.encoding.bom || before.encoding.charset !== "utf-8")) {
    notes.push(`${client.title} may refuse UTF-16 or a byte-order mark; save ${file} as plain UTF-8.`);
  }
  if (changed && !flags.dryRun) await writeText(file, text, before?.encoding, place === client.project ? 0o644 : 0o600);
  const folder = flags.skills && !flags.dryRun && place.skills ? resolve(place.skills) : undefined;
  const skills = folder ? await installSkills(packagePath("skills"), folder) : [];
  if (flags.json) return printJson({ file, name, entry, applied: changed && !flags.dryRun, skills, notes });

  if (!changed) print(`"${name}" is in ${file} already.`);
  else if (flags.dryRun) print(`Would add "${name}" to ${file}:\n  ${JSON.stringify(entry)}`);
  else print(`Added "${name}" to ${file}. Restart ${client.title} to load it.`);
  for (const note of notes) print(note);
  const copied = skills.filter(({ status }) => status === "installed" || status === "updated");
  if (copied.length > 0) print(`Installed the skills ${copied.map((skill) => skill.name).join(", ")} in ${folder}.`);
  for (const skill of skills.filter(({ status }) => status === "edited")) {
    print(`Kept your copy of the skill ${skill.name}; delete it and repeat this command to get netwright's.`);
  }
}

export function register(program: Command): void {
  const command = program
    .command("client")
    .description("connect an MCP client")
    .command("add")
    .description("add one entry to the client's config, and install the skills")
    .addArgument(new Argument("<client>", "which client").choices(Object.keys(CLIENTS)))
    .option("--user", "edit the user's config, not that of the project in this directory")
    .option("--name <name>", "the entry's name (default: netwright, or netwright-HOST)")
    .option("--ssh <host>", "reach an instance on that host through its wrapper");
  withAccessFlags(withSshFlags(command))
    .option("--all-tools", "do not fall back to the core profile for Cursor")
    .option("--no-skills", "install no skills")
    .option("--force", "replace a different entry of that name")
    .option("--dry-run", "show the entry, and write nothing")
    .option("--json", "print JSON")
    .action(add);
}

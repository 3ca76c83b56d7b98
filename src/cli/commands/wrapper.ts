import { chmod, rm } from "node:fs/promises";
import { hostname } from "node:os";
import { type Command, Option } from "commander";
import { secretSettings } from "../../doctor/secret-checks.js";
import { Failure } from "../../errors.js";
import { parsePersonName } from "../../formats/person-name.js";
import { shellLine } from "../../formats/shell-word.js";
import { createInstance } from "../../instance/create.js";
import { writeAtomic } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { ownCommand } from "../../instance/package.js";
import { Catalogue } from "../../server/catalogue.js";
import { entryName } from "../client/entry-name.js";
import { type AccessFlags, accessOf, runtimeOf, withLimitFlags } from "../options.js";
import { print, printJson } from "../output.js";
import { AGENT_KEY, APPROVER_KEY, sshLaunch, type SshTarget } from "../ssh/target.js";
import { authorizedKeysOptions, isOwnWrapper, renderWrapper, wrapperPath } from "../wrapper/script.js";

interface Flags extends AccessFlags {
  name?: string;
  host?: string;
  identity?: string;
  approver?: boolean;
  as?: string;
  force?: boolean;
  print?: boolean;
  json?: boolean;
}

/** The variables that the instance relies on here, and that a session of sshd will not have. */
function shellOnlyVariables(instance: Instance): string[] {
  const referenced = secretSettings(instance).flatMap(({ value }) => /^\$\{(\w+)\}$/.exec(value)?.[1] ?? []);
  const implicit = Object.keys(instance.env).filter((name) => /^((NAS_)?VAULT|TAILSCALE)_/.test(name));
  return [...new Set([...referenced, ...implicit])].toSorted();
}

/** How to connect: the fields of `--json`, and the same for a person. */
interface Usage {
  fields: object;
  role: string;
  text: string;
}

function agentUsage(instance: Instance, flags: Flags, target: SshTarget): Usage {
  const { name, readOnly = false, toolsets } = flags;
  const label = instance.setting("name");
  const entry = entryName(typeof label === "string" ? label : target.host, name);
  const { command, args } = sshLaunch(target);
  const claudeCode = shellLine(["claude", "mcp", "add", entry, "--", command, ...args]);
  const cursor = { mcpServers: { [entry]: sshLaunch(target, "compact") } };
  return {
    fields: { readOnly, toolsets, claudeCode, cursor },
    role: `${readOnly ? "read-only" : "read-write"}, ${new Catalogue(instance, accessOf(flags)).listed().length} tools`,
    text: `3. On your own machine, connect Claude Code:\n  ${claudeCode}\n\nOr Cursor, in .cursor/mcp.json:\n  ${JSON.stringify(cursor)}`,
  };
}

function approverUsage({ host, identity = APPROVER_KEY }: SshTarget): Usage {
  const key = identity === APPROVER_KEY ? [] : ["--identity", identity];
  const approve = shellLine(["netwright", "approve", "--ssh", host, ...key]);
  return {
    fields: { approve },
    role: "it lists, shows, approves and rejects changes",
    text: `3. On your own machine, list the changes that wait, and add an id to decide on one:\n  ${approve}`,
  };
}

async function install(flags: Flags, command: Command): Promise<void> {
  const { approver, as, readOnly, toolsets } = flags;
  const runtime = runtimeOf(command);
  const wrapper = wrapperPath(runtime.dir, flags);
  const [node, script] = ownCommand();
  const text = await renderWrapper({ instance: runtime.dir, node, script, readOnly, toolsets, approver, as });
  // A key has one forced command, so each wrapper needs a key of its own.
  const identity = flags.identity ?? (approver ? APPROVER_KEY : AGENT_KEY + (flags.name ? `-${flags.name}` : ""));
  if (!approver && identity === APPROVER_KEY) {
    throw new Failure(
      "invalid_input",
      `${APPROVER_KEY} is the approver's key, which no agent may have.`,
      "Add --approver, or choose another name.",
    );
  }
  const target = { host: flags.host ?? `${runtime.actor("cli").user}@${hostname()}`, wrapper, identity };
  // A bad host is refused before anything is written.
  sshLaunch(target);
  if ((await isOwnWrapper(wrapper)) === false && !flags.force) {
    throw new Failure("conflict", `${wrapper} was not written by netwright.`, "Move it away, or add --force.");
  }
  if (flags.print) return flags.json ? printJson({ path: wrapper, text }) : print(text.trimEnd());
  await createInstance(runtime.dir);
  const instance = await runtime.instance();
  const usage = approver ? approverUsage(target) : agentUsage(instance, flags, target);
  await writeAtomic(wrapper, text, 0o700);
  await chmod(wrapper, 0o700);

  const authorizedKeys = authorizedKeysOptions(wrapper);
  const variables = shellOnlyVariables(instance);
  const advice = "Put the settings in netwright.yaml, and give secrets as file: or vault: references.";
  const warnings = variables.length > 0 ? [`An SSH session will not have ${variables.join(", ")}. ${advice}`] : [];
  if (flags.json) return printJson({ wrapper, ...usage.fields, identity, authorizedKeys, warnings });

  const keyFile = identity.startsWith("~/") ? `~/${shellLine([identity.slice(2)])}` : shellLine([identity]);
  const whose = approver
    ? "with a passphrase, and keep it out of ssh-agent so that no agent can use it"
    : "for the agent";
  print(`Wrote ${wrapper} (${usage.role}).`);
  print(
    `\n1. On your own machine, make a key ${whose}:\n  ssh-keygen -t ed25519 -f ${keyFile}${approver ? "" : " -N ''"}`,
  );
  print("\n2. Here, confine it to the wrapper: add this line to ~/.ssh/authorized_keys, with the key's public half:");
  print(`  ${authorizedKeys} ssh-ed25519 AAAA...\n\n${usage.text}`);
  for (const warning of warnings) print(`\nWarning: ${warning}`);
}

async function uninstall(flags: Flags, command: Command): Promise<void> {
  const wrapper = wrapperPath(runtimeOf(command).dir, flags);
  const own = await isOwnWrapper(wrapper);
  if (own === undefined) return print(`There is no ${wrapper}.`);
  if (!own) throw new Failure("conflict", `${wrapper} was not written by netwright.`, "Remove it by hand.");
  await rm(wrapper);
  print(`Removed ${wrapper}. Take its line out of ~/.ssh/authorized_keys too.`);
}

export function register(program: Command): void {
  const wrapper = program.command("wrapper").description("manage the script that serves this instance over SSH");
  withLimitFlags(wrapper.command("install"))
    .description("write start-mcp-stdio.sh in the instance, and print how to connect to it")
    .option("--name <name>", "write start-mcp-stdio-NAME.sh, a further wrapper with limits of its own")
    .option("--host <host>", "how clients reach this machine (default: USER@HOSTNAME)")
    .option("--identity <file>", `the confined key on your own machine (default: ${AGENT_KEY})`)
    .addOption(
      new Option(
        "--approver",
        'write start-approver.sh, for a second key that can only run "netwright approve"',
      ).conflicts(["name", "readOnly", "toolsets"]),
    )
    .option(
      "--as <name>",
      "with --approver: whose key it is, for the journal; each person gets a script",
      parsePersonName,
    )
    .option("--force", "replace a script that netwright did not write")
    .option("--print", "only print the script")
    .option("--json", "print JSON")
    .action(install);
  wrapper
    .command("uninstall")
    .description("remove it")
    .option("--name <name>", "remove that one")
    .option("--approver", "remove the approver's")
    .option("--as <name>", "with --approver: remove that person's", parsePersonName)
    .action(uninstall);
}

import { chmod, rm } from "node:fs/promises";
import { hostname } from "node:os";
import type { Command } from "commander";
import { secretSettings } from "../../doctor/secret-checks.js";
import { Failure } from "../../errors.js";
import { shellLine } from "../../formats/shell-word.js";
import { createInstance } from "../../instance/create.js";
import { writeAtomic } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { ownCommand } from "../../instance/package.js";
import { Catalogue } from "../../server/catalogue.js";
import { CURSOR_TOOL_LIMIT, entryName } from "../client/clients.js";
import { type AccessFlags, accessOf, runtimeOf, withLimitFlags } from "../options.js";
import { print, printJson } from "../output.js";
import { sshLaunch } from "../ssh/target.js";
import { authorizedKeysOptions, isOwnWrapper, renderWrapper, wrapperPath } from "../wrapper/script.js";

interface Flags extends AccessFlags {
  name?: string;
  host?: string;
  force?: boolean;
  json?: boolean;
}

/** The variables that the instance relies on here, and that a session of sshd will not have. */
function shellOnlyVariables(instance: Instance): string[] {
  const referenced = secretSettings(instance).flatMap(({ value }) => /^\$\{(\w+)\}$/.exec(value)?.[1] ?? []);
  const implicit = Object.keys(instance.env).filter((name) => /^((NAS_)?VAULT|TAILSCALE)_/.test(name));
  return [...new Set([...referenced, ...implicit])].toSorted();
}

async function install(flags: Flags, command: Command): Promise<void> {
  const { name, readOnly = false, toolsets } = flags;
  const runtime = runtimeOf(command);
  const wrapper = wrapperPath(runtime.dir, name);
  const [node, script] = ownCommand();
  const text = await renderWrapper({ instance: runtime.dir, node, script, readOnly, toolsets });
  const target = { host: flags.host ?? `${runtime.actor("cli").user}@${hostname()}`, wrapper };
  const launch = sshLaunch(target);
  if ((await isOwnWrapper(wrapper)) === false && !flags.force) {
    throw new Failure("conflict", `${wrapper} was not written by netwright.`, "Move it away, or add --force.");
  }
  await createInstance(runtime.dir);
  const instance = await runtime.instance();
  const tools = new Catalogue(instance, accessOf(flags)).listed().length;
  await writeAtomic(wrapper, text, 0o700);
  await chmod(wrapper, 0o700);

  const label = instance.setting("name");
  const entry = entryName(typeof label === "string" ? label : target.host) + (name ? `-${name}` : "");
  const claudeCode = shellLine(["claude", "mcp", "add", entry, "--", launch.command, ...launch.args]);
  const cursor = { mcpServers: { [entry]: tools > CURSOR_TOOL_LIMIT ? sshLaunch(target, "core") : launch } };
  const authorizedKeys = authorizedKeysOptions(wrapper);
  const variables = shellOnlyVariables(instance);
  const advice = "Put the settings in netwright.yaml, and give secrets as file: or vault: references.";
  const warnings = variables.length > 0 ? [`An SSH session will not have ${variables.join(", ")}. ${advice}`] : [];
  if (flags.json) return printJson({ wrapper, readOnly, toolsets, claudeCode, cursor, authorizedKeys, warnings });

  print(`Wrote ${wrapper} (${readOnly ? "read-only" : "read-write"}, ${tools} tools).`);
  print(`\nClaude Code, on your own machine:\n  ${claudeCode}`);
  print(`\nCursor, in .cursor/mcp.json:\n  ${JSON.stringify(cursor)}`);
  print("\nTo confine a key to this wrapper, add this line to ~/.ssh/authorized_keys here, with your public key:");
  print(`  ${authorizedKeys} ssh-ed25519 AAAA...`);
  for (const warning of warnings) print(`\nWarning: ${warning}`);
}

async function uninstall({ name }: Flags, command: Command): Promise<void> {
  const wrapper = wrapperPath(runtimeOf(command).dir, name);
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
    .option("--force", "replace a script that netwright did not write")
    .option("--json", "print JSON")
    .action(install);
  wrapper.command("uninstall").description("remove it").option("--name <name>", "remove that one").action(uninstall);
}

import { resolve } from "node:path";
import type { Command } from "commander";
import { recordAction } from "../../changes/apply/owner-action.js";
import { Failure } from "../../errors.js";
import { isLoopback } from "../../formats/address.js";
import { digestOf } from "../../formats/digest.js";
import { shellLine } from "../../formats/shell-word.js";
import { addressesIn, HOSTS_FILE, withHostsBlock } from "../../host/hosts-file.js";
import { saveEdits, whyUnwritable } from "../../host/managed-file.js";
import { readText } from "../../instance/files.js";
import { ownCommand } from "../../instance/package.js";
import type { Runtime } from "../../server/runtime.js";
import { readServices } from "../../systems/proxy/services-file.js";
import { runtimeOf } from "../options.js";
import { print } from "../output.js";

interface Flags {
  file: string;
  dryRun?: boolean;
}

function printChangedLines(before: string, after: string): void {
  const [old, next] = [new Set(before.split(/\r?\n/)), new Set(after.split(/\r?\n/))];
  for (const line of old) if (line && !next.has(line)) print(`- ${line}`);
  for (const line of next) if (line && !old.has(line)) print(`+ ${line}`);
}

async function update(runtime: Runtime, action: "sync" | "clean", flags: Flags): Promise<void> {
  const context = await runtime.context(runtime.actor("cli"));
  const { instance } = context;
  const path = resolve(flags.file);
  const file = await readText(path);
  if (!file) throw new Failure("not_found", `${path} does not exist.`);
  const hosts = action === "sync" ? (await readServices(instance)).map(({ host }) => host) : [];
  const names = hosts.filter((host) => !host.startsWith("*."));
  const text = withHostsBlock(file.text, path, digestOf(instance.dir, 8), names);
  for (const host of hosts) {
    const elsewhere = addressesIn(text, host).find((address) => !isLoopback(address));
    if (host.startsWith("*.")) print(`Warning: ${host} is left out, because a hosts file takes no wildcard.`);
    else if (elsewhere) print(`Warning: another line of ${path} gives ${host} the address ${elsewhere}.`);
  }
  if (text === file.text) return print(`No change needed in ${path}.`);
  printChangedLines(file.text, text);
  if (flags.dryRun) return;

  const refusal = await whyUnwritable(path);
  if (refusal) {
    // Under sudo the home folder and the PATH are root's, so both are spelt out.
    const again = shellLine(["sudo", ...ownCommand(), "--instance", instance.dir, "hosts", action, "--file", path]);
    const hint = process.platform === "win32" ? "Run it as an administrator." : `Run: ${again}`;
    throw process.getuid?.() === 0 ? refusal : new Failure(refusal.code, refusal.message, hint);
  }
  const [summary, howToRevert] =
    action === "sync"
      ? [`List the gateway's names in ${path}`, 'run "netwright hosts clean".']
      : [`Take the gateway's names out of ${path}`, 'run "netwright hosts sync".'];
  await recordAction(context, { tool: `hosts ${action}`, summary, howToRevert }, async () => {
    await saveEdits(instance, [{ file: { ...file, path }, text }]);
    return { names };
  });
  print(`Saved ${path}.`);
}

export function register(program: Command): void {
  const hosts = program.command("hosts").description("keep the gateway's names in this machine's hosts file");
  for (const [action, description] of [
    ["sync", "list the gateway's names in a marked block; nothing else in the file changes"],
    ["clean", "take that block out"],
  ] as const) {
    hosts
      .command(action)
      .description(description)
      .option("--file <path>", "the hosts file", HOSTS_FILE)
      .option("--dry-run", "only print the lines that would change")
      .action((flags: Flags, command: Command) => update(runtimeOf(command), action, flags));
  }
}

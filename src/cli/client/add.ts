import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { ownCommand, packagePath } from "../../instance/package.js";
import { type Profile, PROFILES } from "../../server/access.js";
import { allTools } from "../../server/catalogue.js";
import { offeredTools } from "../../server/offered-tools.js";
import { type AccessFlags, runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";
import { AGENT_KEY, type Launch, type SshFlags, sshLaunch, targetOf, refuseSshFlags } from "../ssh/target.js";
import type { McpClient } from "./clients.js";
import { type Entry, startsTheSame } from "./config.js";
import { roomForName } from "./entry-name.js";
import { keepsSshEntry, localEntry } from "./own-entry.js";
import { chosenScope, ConfigFiles, isLocalHttpEntry, type Scope, scopesOf } from "./scopes.js";
import { installSkills } from "./skills.js";

export interface ClientFlags extends AccessFlags, SshFlags {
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

async function localLaunch(flags: ClientFlags, profile: Profile | undefined, command: Command): Promise<Launch> {
  refuseSshFlags(flags);
  // Broken settings are reported here, where the user sees it, and not in the client's log.
  const { dir } = await runtimeOf(command).instance();
  // A desktop client has neither the shell's PATH nor its variables.
  const [node, script] = ownCommand();
  const limits = [
    ...(flags.readOnly ? ["--read-only"] : []),
    ...(flags.toolsets ? ["--toolsets", flags.toolsets.join(",")] : []),
    ...(profile ? ["--profile", profile] : []),
  ];
  return { command: node, args: [script, "--instance", dir, "mcp", ...limits] };
}

/** An update never lets the agent do more than the earlier entry did, unless the command line says so. */
function limitsToKeep(client: McpClient, limits: readonly string[], given: ClientFlags): AccessFlags {
  const valueOf = (flag: string): string | undefined =>
    limits.includes(flag)
      ? limits[limits.indexOf(flag) + 1]
      : limits.find((word) => word.startsWith(`${flag}=`))?.slice(flag.length + 1);
  const toolsets = given.toolsets ? undefined : valueOf("--toolsets")?.split(",");
  // For a client with a limit on tools, it was netwright that chose the profile.
  const keepsProfile = client.toolLimit === undefined && !given.profile && !given.allTools;
  const profile = keepsProfile ? PROFILES.find((known) => known === valueOf("--profile")) : undefined;
  return {
    ...(limits.includes("--read-only") && !given.readOnly && { readOnly: true }),
    ...(toolsets && { toolsets }),
    ...(profile && { profile }),
  };
}

function remoteLaunch(flags: ClientFlags, profile: Profile | undefined, host: string): Launch {
  if (flags.readOnly ?? flags.toolsets) {
    const message = "With --ssh, --read-only and --toolsets are set in the host's wrapper, not in the client.";
    throw new Failure("invalid_input", message, 'Give them to "netwright wrapper install" on the host.');
  }
  return sshLaunch(targetOf(host, flags), profile);
}

function notesOn(client: McpClient, flags: ClientFlags, name: string, profile: Profile | undefined): string[] {
  const tools = allTools().filter(({ core }) => core || profile !== "core");
  const room = roomForName(profile === "compact" ? offeredTools(tools, profile) : tools, client.nameLimit);
  return [
    profile !== flags.profile &&
      `It uses the compact profile, which reaches every tool through a search, because ${client.title} takes at most ${client.toolLimit} tools in all. Add --all-tools to list them all.`,
    name.length > room &&
      `${client.title} may drop tools with long names; a --name of up to ${room} characters avoids that.`,
    flags.ssh !== undefined &&
      !flags.identity &&
      `Without --identity, ssh offers your everyday keys, and one that opens a shell lets the agent edit the guard. Add --identity ${AGENT_KEY}.`,
  ].filter((note) => typeof note === "string");
}

/** Takes out an entry of the same name that would win over the new one, and tells of those that stay. */
async function settleRivals(
  files: ConfigFiles,
  scopes: readonly Scope[],
  { own, name, entry }: { own: Scope; name: string; entry: Entry },
  { force, dryRun }: ClientFlags,
): Promise<string[]> {
  const notes: string[] = [];
  for (const scope of scopes.filter((other) => other !== own)) {
    const rival = await files.peek(scope, name);
    if (!rival || startsTheSame(rival, entry)) continue;
    const config = await files.open(scope.file);
    const path = [...scope.path, name];
    const place = config.placeOf(path);
    if (scope.kind !== "local") {
      const removal = `netwright client remove${scope.kind === "user" ? " --user" : ""}`;
      notes.push(`${place} has another "${name}"; here the project's is used. "${removal}" takes that one out.`);
    } else if (force || isLocalHttpEntry(rival)) {
      config.remove(path);
      notes.push(
        `${dryRun ? "Would remove" : "Removed"} the earlier "${name}" at ${place}, which would be used instead.`,
      );
    } else {
      const message = `${place}: a different entry named "${name}" would be used in place of the new one.`;
      throw new Failure("conflict", message, "Add --force to remove it, or choose another --name.");
    }
  }
  return notes;
}

export async function addEntry(client: McpClient, name: string, given: ClientFlags, command: Command): Promise<void> {
  const scopes = scopesOf(client);
  const own = chosenScope(scopes, given.user);
  const { file } = own;
  const files = new ConfigFiles();
  const config = await files.open(file);
  const earlier = config.entryAt([client.key, name]);
  const local = earlier && given.ssh === undefined ? localEntry(earlier, runtimeOf(command).dir) : undefined;
  const kept = local && !given.force ? limitsToKeep(client, local.limits, given) : {};
  const flags = { ...given, ...kept };
  // How many tools there are changes with the settings, long after the entry was written.
  const profile = flags.profile ?? (client.toolLimit !== undefined && !flags.allTools ? "compact" : undefined);
  const launch =
    flags.ssh === undefined ? await localLaunch(flags, profile, command) : remoteLaunch(flags, profile, flags.ssh);
  for (const word of [launch.command, ...launch.args]) {
    const sign = client.expands?.exec(word)?.[0];
    if (sign)
      throw new Failure("invalid_input", `${client.title} would expand the "${sign}" in ${word}.`, "Rename the path.");
  }

  const entry = client.entry(launch);
  const isUpdate = local !== undefined || (earlier !== undefined && keepsSshEntry(earlier, launch));
  config.put([client.key, name], entry, flags.force || isUpdate);
  const { changed, encoding } = config;
  const notes = [
    ...(await settleRivals(files, scopes, { own, name, entry }, flags)),
    ...notesOn(client, flags, name, profile),
  ];
  if (changed && Object.keys(kept).length > 0) notes.push("It keeps the limits that it had; --force drops them.");
  if (own.kind === "project" && client.projectNote) notes.push(client.projectNote);
  if (encoding && (encoding.bom || encoding.charset !== "utf-8")) {
    notes.push(`${client.title} may refuse UTF-16 or a byte-order mark; save ${file} as plain UTF-8.`);
  }
  if (!flags.dryRun) await files.save(own.kind === "project" ? 0o644 : 0o600);
  const folder = flags.skills && !flags.dryRun ? own.skills : undefined;
  const skills = folder ? await installSkills(packagePath("skills"), folder) : [];
  if (flags.json) return printJson({ file, name, entry, applied: changed && !flags.dryRun, skills, notes });

  if (!changed) print(`"${name}" is in ${file} already.`);
  else if (flags.dryRun)
    print(`Would ${isUpdate ? `update "${name}" in` : `add "${name}" to`} ${file}:\n  ${JSON.stringify(entry)}`);
  else
    print(`${isUpdate ? `Updated "${name}" in` : `Added "${name}" to`} ${file}. Restart ${client.title} to load it.`);
  for (const note of notes) print(note);
  const copied = skills.filter(({ status }) => status === "installed" || status === "updated");
  if (copied.length > 0) print(`Installed the skills ${copied.map((skill) => skill.name).join(", ")} in ${folder}.`);
  for (const skill of skills.filter(({ status }) => status === "edited")) {
    print(`Kept your copy of the skill ${skill.name}; delete it and repeat this command to get netwright's.`);
  }
}

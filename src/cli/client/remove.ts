import { Failure } from "../../errors.js";
import { isRecord } from "../../formats/data.js";
import { print, printJson } from "../output.js";
import type { ClientFlags } from "./add.js";
import type { McpClient } from "./clients.js";
import type { Entry } from "./config.js";
import { chosenScope, ConfigFiles, isLocalHttpEntry, scopesOf } from "./scopes.js";
import { removeSkills } from "./skills.js";

function isOurs(name: string, entry: Entry): boolean {
  const words = JSON.stringify([entry.command, entry.args]);
  return /^(netwright|nw-)/.test(name) || /netwright|start-mcp-stdio/.test(words);
}

export async function removeEntry(client: McpClient, name: string, flags: ClientFlags): Promise<void> {
  const scopes = scopesOf(client);
  const own = chosenScope(scopes, flags.user);
  const files = new ConfigFiles();
  const removed: string[] = [];
  const remaining: string[] = [];
  const ownConfig = await files.open(own.file);
  for (const scope of scopes) {
    const entry = scope === own ? ownConfig.entryAt([...own.path, name]) : await files.peek(scope, name);
    if (!entry) continue;
    if (scope !== own && (scope.kind !== "local" || flags.user)) {
      remaining.push(`"${name}" is in ${scope.file}; ${flags.user ? "leave out" : "add"} --user to remove that one.`);
      continue;
    }
    const config = await files.open(scope.file);
    if (!flags.force && !isOurs(name, entry) && !isLocalHttpEntry(entry)) {
      const message = `${config.placeOf([...scope.path, name])}: "${name}" does not look like an entry of netwright.`;
      throw new Failure("conflict", message, "Add --force to remove it all the same.");
    }
    config.remove([...scope.path, name]);
    removed.push(scope.file);
  }
  if (!flags.dryRun) await files.save();

  // The skills serve every instance, so they go with the last entry.
  const others = Object.entries(ownConfig.entryAt(own.path) ?? {});
  const needed = others.some(([other, entry]) => isRecord(entry) && isOurs(other, entry));
  const tidy = removed.length > 0 && flags.skills && !flags.dryRun && !needed;
  const skills = tidy && own.skills ? await removeSkills(own.skills) : [];
  const applied = removed.length > 0 && !flags.dryRun;
  if (flags.json) return printJson({ file: own.file, name, applied, skills, notes: remaining });
  if (removed.length === 0) print(`There is no "${name}" in ${own.file}.`);
  for (const file of removed) print(`${flags.dryRun ? "Would remove" : "Removed"} "${name}" from ${file}.`);
  if (skills.length > 0) print(`Removed the skills ${skills.join(", ")} from ${own.skills}.`);
  for (const note of remaining) print(note);
}

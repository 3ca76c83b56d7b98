import { basename } from "node:path";
import { z } from "zod";
import { storedCommandChecks } from "../../doctor/release-checks.js";
import { isRecord } from "../../formats/data.js";
import { shellLine } from "../../formats/shell-word.js";
import type { Check } from "../../systems/system.js";
import type { Launch } from "../ssh/target.js";
import { CLIENTS } from "./clients.js";
import type { Entry } from "./config.js";
import { ConfigFiles, scopesOf } from "./scopes.js";

// Recognises the entries that `client add` has written, in this release or an earlier one.

const words = z.array(z.string());

function wordsOf({ command, args = [] }: Entry): string[] {
  return words.safeParse([command, args].flat()).data ?? [];
}

interface LocalEntry {
  node: string;
  script: string;
  /** The flags after `mcp`. */
  limits: string[];
}

/** Undefined unless the entry serves the instance in `dir`. */
export function localEntry(entry: Entry, dir: string): LocalEntry | undefined {
  const [node = "", script = "", flag, instance, command, ...limits] = wordsOf(entry);
  const isOurs = basename(script) === "netwright.js" && flag === "--instance" && command === "mcp";
  return isOurs && instance === dir ? { node, script, limits } : undefined;
}

const withoutProfile = (word: string): string => word.replace(/ --profile \w+$/, "");

/** Whether the launch leads to the same host and wrapper as the entry, with its key and each of its options. */
export function keepsSshEntry(entry: Entry, { command, args }: Launch): boolean {
  const earlier = wordsOf(entry).map(withoutProfile);
  const now = [command, ...args].map(withoutProfile);
  const sameEnd = earlier.slice(-2).join("\n") === now.slice(-2).join("\n");
  return earlier[0] === "ssh" && sameEnd && earlier.every((word) => now.includes(word));
}

/** Looks at the user's own config of each client, and at that of the project in this directory. */
export async function entryChecks(dir: string): Promise<Check[]> {
  const checks: Check[] = [];
  const files = new ConfigFiles();
  const seen = new Set<string>();
  for (const [clientName, client] of Object.entries(CLIENTS)) {
    // In the home folder, the project's file may be the user's.
    for (const { kind, file, path } of scopesOf(client).toReversed()) {
      const place = [file, ...path].join("\n");
      if (seen.has(place)) continue;
      seen.add(place);
      const entries = await files
        .open(file)
        .then((config) => config.entryAt(path))
        .catch(() => undefined);
      for (const [name, entry] of Object.entries(entries ?? {})) {
        const own = isRecord(entry) ? localEntry(entry, dir) : undefined;
        if (!own) continue;
        const flags = [...(kind === "user" ? ["--user"] : []), ...(name === "netwright" ? [] : ["--name", name])];
        const fix = `Run "netwright ${shellLine(["client", "add", clientName, ...flags])}", then restart ${client.title}.`;
        checks.push(...(await storedCommandChecks({ ...own, name: client.title, where: `"${name}" in ${file}`, fix })));
      }
    }
  }
  return checks;
}

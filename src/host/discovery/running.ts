import { readFile } from "node:fs/promises";
import { basename, isAbsolute, resolve } from "node:path";
import { processesOf } from "../processes.js";
import type { Machine, Start } from "./machine.js";

/** The processes of these programs. Under another root, only those that run in it. */
export async function processStarts(machine: Machine, programs: readonly string[]): Promise<Start[]> {
  const starts: Start[] = [];
  for (const { pid, args: words, cwd } of (await processesOf(programs)) ?? []) {
    if (machine.root !== "/" && !`${cwd}/`.startsWith(`${machine.root}/`)) continue;
    // A script's interpreter comes before it.
    const first = words.findIndex((word) => programs.includes(basename(word)));
    if (first === -1) continue;
    // Another user's process does not show its variables.
    const variables = await readFile(`/proc/${pid}/environ`, "utf8").catch(() => "");
    starts.push({
      program: basename(words[first] ?? ""),
      args: words.slice(first + 1).filter(Boolean),
      env: Object.fromEntries(variables.split("\0").map((pair) => pair.split(/=(.*)/s))),
      source: `process ${pid}`,
      pid,
      workDir: cwd,
      locate: (path) => (cwd === undefined && !isAbsolute(path) ? undefined : resolve(cwd ?? "/", path)),
    });
  }
  return starts;
}

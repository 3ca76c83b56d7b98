import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { didYouMean, nearest } from "../../formats/validation.js";
import { allTools, Catalogue } from "../../server/catalogue.js";
import type { ListedTool } from "../../tools/listing.js";
import { type AccessFlags, accessOf, runtimeOf, withLimitFlags } from "../options.js";
import { print, printJson, printTable } from "../output.js";

interface Flags extends AccessFlags {
  all?: boolean;
  json?: boolean;
}

interface Row extends Pick<ListedTool, "name" | "toolset" | "description"> {
  writes: boolean;
}

function rowOf({ name, toolset, description, annotations }: ListedTool): Row {
  return { name, toolset, description, writes: !annotations.readOnlyHint };
}

function showOne(name: string, { json }: Flags): void {
  const tool = allTools().find((each) => each.name === name);
  if (!tool) {
    const guess = nearest(
      name,
      allTools().map((each) => each.name),
    );
    throw new Failure("not_found", `There is no tool "${name.slice(0, 100)}"${didYouMean(guess)}`);
  }
  const row = rowOf(tool);
  if (json) return printJson({ ...row, inputSchema: tool.inputSchema });
  print(`${name} ${row.writes ? "writes" : "only reads"}, and is in the toolset ${row.toolset}.\n${row.description}`);
  print(`\nIts arguments, as a JSON Schema:\n${JSON.stringify(tool.inputSchema, undefined, 2)}`);
}

export function register(program: Command): void {
  withLimitFlags(program.command("tools"))
    .description("list the tools that an agent gets on this instance, or show one with its arguments")
    .argument("[tool]", "a tool's name")
    .option("--all", "list every tool of this release, even of systems that are not set up")
    .option("--json", "print JSON")
    .action(async (name: string | undefined, flags: Flags, command: Command) => {
      if (name !== undefined) return showOne(name, flags);
      const tools = flags.all
        ? allTools()
        : new Catalogue(await runtimeOf(command).instance(), accessOf(flags)).listed();
      const items = tools.map(rowOf);
      if (flags.json) return printJson({ items, total: items.length });
      const firstSentence = (text: string): string => text.split(/(?<=\.) /)[0] ?? text;
      printTable([
        ["TOOL", "TOOLSET", "KIND", "WHAT IT DOES"],
        ...items.map((row) => [row.name, row.toolset, row.writes ? "write" : "read", firstSentence(row.description)]),
      ]);
      print(`\n${items.length} tools. "netwright tools NAME" shows one, and "netwright call NAME JSON" runs it.`);
    });
}

import type { Argument, Command, Option } from "commander";
import { EXAMPLES, programFor } from "../src/cli/program.js";
import { writePage } from "./generated.js";

const escaped = (text: string): string => text.replace(/[|*<]/g, "\\$&");
const sentence = (text: string): string => escaped(`${text.charAt(0).toUpperCase()}${text.slice(1)}.`);

function row(name: string, { description, argChoices }: Argument | Option): string {
  const choices = argChoices ? ` It is one of ${argChoices.map((choice) => `\`${choice}\``).join(", ")}.` : "";
  return `| \`${name}\` | ${sentence(description)}${choices} |`;
}

function sectionsOf(command: Command, parents: string): string[] {
  const path = `${parents} ${command.name()}`;
  const rows = [
    ...command.registeredArguments.filter((each) => each.description).map((each) => row(each.name(), each)),
    ...command.options.filter(({ hidden }) => !hidden).map((option) => row(option.flags, option)),
  ];
  const table = rows.length > 0 ? ["| argument | meaning |\n|---|---|\n" + rows.join("\n")] : [];
  const usage = `\`${path} ${command.usage()}\``;
  const own = [`### ${path}`, `${usage}\n\n${sentence(command.description())}`, ...table];
  return [...own, ...visible(command).flatMap((each) => sectionsOf(each, path))];
}

function visible(parent: Command): Command[] {
  const shown = parent.createHelp().visibleCommands(parent);
  return parent.commands.filter((command) => shown.includes(command));
}

const commands = visible(await programFor());
const groups = [...new Set(commands.map((command) => command.helpGroup()))].flatMap((group) => [
  `## ${group.replace(/:$/, "")}`,
  ...commands.filter((each) => each.helpGroup() === group).flatMap((each) => sectionsOf(each, "netwright")),
]);
const introduction = [
  "# Commands",
  "Generated from the command definitions by `npm run docs`. `netwright COMMAND --help` prints the same.",
  `\`\`\`text\n${EXAMPLES}\`\`\``,
  "Every command takes `--instance DIR`. Without it, the instance is `$NETWRIGHT_INSTANCE`, or else `~/.netwright`.",
];
await writePage("docs/commands.md", `${[...introduction, ...groups].join("\n\n")}\n`);

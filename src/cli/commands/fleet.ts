import { type Command, InvalidArgumentError } from "commander";
import { parseArguments } from "../../formats/arguments.js";
import { historyInput } from "../../tools/core/history-input.js";
import { printChecks } from "../check-list.js";
import { askFleet } from "../fleet/ask.js";
import { auditQuery } from "../fleet/audit.js";
import { doctorQuery } from "../fleet/doctor.js";
import { exposureQuery, probingQuery } from "../fleet/exposure.js";
import { chooseHosts } from "../fleet/hosts.js";
import type { FleetQuery } from "../fleet/query.js";
import { runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";
import { showingProgress } from "../progress.js";
import { type SshFlags, withSshFlags } from "../ssh/target.js";
import { timeoutFlag } from "../ssh/timeout-flag.js";

interface Flags extends SshFlags {
  hostsFile?: string;
  parallel: number;
  timeout: number;
  strict?: boolean;
  json?: boolean;
}

/** sshd starts to drop connections when ten are logging in, and a jump host sees them all. */
const PARALLEL = 8;

function parseParallel(text: string): number {
  if (!/^[1-9]\d*$/.test(text) || Number(text) > 200) throw new InvalidArgumentError("Give a number from 1 to 200.");
  return Number(text);
}

async function run<OfHost, Merged extends object>(query: FleetQuery<OfHost, Merged>, command: Command): Promise<void> {
  const flags = command.opts<Flags>();
  const hosts = await chooseHosts(await runtimeOf(command).instance(), command.args, flags);
  const { answers, unanswered } = await showingProgress(`Asking ${hosts.length} hosts`, () =>
    askFleet(hosts, flags, query),
  );
  const merged = query.merge(answers);
  if (answers.length === 0 || (flags.strict && unanswered.length > 0) || query.isBad?.(merged)) process.exitCode = 1;
  if (flags.json) return printJson({ ...merged, answered: answers.map(({ host }) => host), unanswered });
  if (answers.length > 0) {
    query.print(merged);
    print();
  }
  print(`${answers.length} of ${hosts.length} hosts answered.`);
  printChecks(
    unanswered.map(({ host, error }) => ({ name: host, status: "fail", detail: error.message, fix: error.hint })),
  );
}

export function register(program: Command): void {
  const fleet = program.command("fleet").description("ask many hosts at once, through their SSH wrappers");
  const question = (name: string, description: string): Command =>
    withSshFlags(fleet.command(name).description(description))
      .argument("[hosts...]", "SSH hosts, or names from fleet.hosts in netwright.yaml (default: all of those)")
      .option("--hosts-file <file>", "a file with one host a line")
      .option("--parallel <count>", "how many hosts to ask at a time", parseParallel, PARALLEL)
      .addOption(timeoutFlag())
      .option("--strict", "exit with 1 when any host does not answer")
      .option("--json", "print JSON");

  question("exposure", "what each host exposes, the most public first")
    .option("--probe", "also try each host's own TCP ports from this machine")
    .action((_hosts, { probe }: { probe?: boolean }, command: Command) =>
      run(probe ? probingQuery : exposureQuery, command),
    );
  question("doctor", "the checks that fail on any host").action((_hosts, _flags, command: Command) =>
    run(doctorQuery, command),
  );
  question("audit", "the changes of all hosts, newest first")
    .option("--limit <count>", "how many (default: 50)")
    .option("--tool <name>", "only this tool's")
    .option("--status <status>", "only those with this outcome")
    .option("--text <text>", "only those with this in the summary or diff")
    .option("--since <time>", 'an ISO time, or a duration such as "2h"')
    .action((_hosts, { limit, tool, status, text, since }: Record<string, unknown>, command: Command) => {
      const { limit: count = 50, ...filter } = parseArguments(historyInput, { limit, tool, status, text, since });
      // One instant for all hosts, whatever their time zones.
      const from = filter.since === undefined ? undefined : new Date(filter.since).toISOString();
      return run(auditQuery({ ...filter, since: from }, count), command);
    });
}

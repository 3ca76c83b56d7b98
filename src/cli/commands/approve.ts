import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { type Command, Option } from "commander";
import { z } from "zod";
import { describeActor, reasonText } from "../../changes/approval/wording.js";
import { Failure } from "../../errors.js";
import { isRecord } from "../../formats/data.js";
import { parsePersonName } from "../../formats/person-name.js";
import { serveQueue, withRemoteQueue } from "../approve/over-ssh.js";
import { localQueue, type Queue, type WaitingChange, waitingChange } from "../approve/queue.js";
import { runtimeOf } from "../options.js";
import { askYesNo, hasTerminal, print, printJson, printTable } from "../output.js";
import { printChange, printOutcome } from "../person.js";
import { showingProgress } from "../progress.js";
import {
  APPROVER_FILE,
  APPROVER_KEY,
  type SshFlags,
  sshLaunch,
  targetOf,
  withSshFlags,
  refuseSshFlags,
} from "../ssh/target.js";

interface Flags extends SshFlags {
  instance?: string;
  ssh?: string;
  stdio?: boolean;
  as?: string;
  show?: boolean;
  reject?: boolean;
  yes?: boolean;
  json?: boolean;
}

async function listWaiting(queue: Queue, { json }: Flags): Promise<void> {
  const items = z.array(waitingChange).parse(await queue({ action: "list" }));
  if (json) return printJson({ items, total: items.length });
  if (items.length === 0) return print("No change awaits approval.");
  printTable([
    ["ID", "BY", "SUMMARY", "WORST RISK"],
    ...items.map((item) => [
      item.changeId,
      describeActor(item.actor),
      item.summary,
      item.worstRisk ?? item.risks[0] ?? "",
    ]),
  ]);
}

function printWaiting(change: WaitingChange): void {
  printChange(change);
  print(`${change.lease} Asked for by ${describeActor(change.actor)}.`);
  if (change.reason) print(reasonText(change.reason));
}

async function decide(queue: Queue, changeId: string, flags: Flags): Promise<void> {
  if (flags.reject) {
    const result = await queue({ action: "reject", changeId });
    return flags.json ? printJson(result) : print(`Rejected ${changeId}; nothing was changed.`);
  }
  const change = waitingChange.parse(await queue({ action: "show", changeId }));
  if (flags.show) return flags.json ? printJson(change) : printWaiting(change);
  const asking = hasTerminal() && !flags.yes;
  if (asking || !flags.json) printWaiting(change);
  if (asking && !(await askYesNo("Apply it?"))) {
    throw new Failure("denied", "Nothing was changed, and the change still waits.", "Add --reject to turn it down.");
  }
  const answer = await showingProgress("Applying the change", () => queue({ action: "approve", changeId }));
  const result = isRecord(answer) ? answer : {};
  if (flags.json) return printJson({ ...result, risks: change.risks });
  printOutcome(result, change.warnings);
}

async function run(changeId: string | undefined, _own: object, command: Command): Promise<void> {
  const flags = command.optsWithGlobals<Flags>();
  if (flags.stdio) return serveQueue(localQueue(runtimeOf(command), flags.as));
  const work = (queue: Queue): Promise<void> =>
    changeId === undefined ? listWaiting(queue, flags) : decide(queue, changeId, flags);
  if (flags.ssh === undefined) {
    refuseSshFlags(flags);
    return work(localQueue(runtimeOf(command), flags.as));
  }
  const usualKey = APPROVER_KEY.replace("~", homedir);
  const identity = flags.identity ?? (existsSync(usualKey) ? usualKey : undefined);
  const target = targetOf(flags.ssh, { ...flags, identity }, APPROVER_FILE);
  return withRemoteQueue(sshLaunch({ ...target, interactive: hasTerminal() }), work);
}

export function register(program: Command): void {
  const command = program
    .command("approve [id]")
    .description("show a change that waits for a person, and apply it; without an id, list them")
    .addOption(new Option("--show", "only show it").conflicts(["reject", "yes"]))
    .option("--reject", "turn it down instead")
    .option("-y, --yes", "do not ask first")
    .addOption(new Option("--as <name>", "your name, for the journal").argParser(parsePersonName).conflicts("ssh"))
    .option("--ssh <host>", `do it on that host, with the approver's key (default: ${APPROVER_KEY})`)
    .addOption(new Option("--stdio", "answer another machine's --ssh").hideHelp());
  withSshFlags(command, APPROVER_FILE).option("--json", "print JSON").action(run);
}

import type { Command } from "commander";
import { approve, pendingApprovals, reject, requireApproval } from "../../changes/approvals.js";
import type { Context } from "../../changes/context.js";
import { diffWithDetails } from "../../changes/diff.js";
import { showExposure } from "../../changes/exposure.js";
import { Failure } from "../../errors.js";
import { runtimeOf } from "../options.js";
import { askYesNo, hasTerminal, print, printJson, printTable } from "../output.js";
import { printChange } from "../person.js";
import { describeActor } from "./audit.js";

interface Flags {
  reject?: boolean;
  yes?: boolean;
  json?: boolean;
}

async function listWaiting({ instance }: Context, json: boolean | undefined): Promise<void> {
  const items = (await pendingApprovals(instance)).map(
    ({ requestedAt, change: { changeId, actor, summary, risks, diff, exposure } }) => ({
      changeId,
      requestedAt,
      actor,
      summary,
      risks,
      diff,
      exposure: showExposure(exposure),
    }),
  );
  if (json) return printJson({ items, total: items.length });
  if (items.length === 0) return print("No change awaits approval.");
  printTable([
    ["ID", "BY", "SUMMARY"],
    ...items.map((item) => [item.changeId, describeActor(item.actor), item.summary]),
  ]);
}

async function decide(context: Context, changeId: string, flags: Flags): Promise<void> {
  if (flags.reject) {
    await reject(context, changeId);
    return flags.json ? printJson({ changeId, rejected: true }) : print(`Rejected ${changeId}.`);
  }
  const asking = hasTerminal() && !flags.yes;
  if (asking) {
    const { change } = await requireApproval(context.instance, changeId);
    printChange({ ...change, diff: diffWithDetails(change), exposure: undefined });
    if (change.ttlMs) print(`It undoes itself after ${Math.ceil(change.ttlMs / 60_000)} min.`);
    if (!(await askYesNo(`Asked by ${describeActor(change.actor)}. Apply it?`))) {
      throw new Failure("denied", "Nothing was changed.", "It still waits; --reject turns it down.");
    }
  }
  const result = await approve(context, changeId);
  if (flags.json) printJson(result);
  else printChange(asking ? { ...result, diff: "" } : result);
}

export function register(program: Command): void {
  program
    .command("approve [id]")
    .description("apply a change that waits for a person; without an id, list them")
    .option("--reject", "turn it down instead")
    .option("-y, --yes", "do not show it and ask first")
    .option("--json", "print JSON")
    .action(async (changeId: string | undefined, flags: Flags, command: Command) => {
      const runtime = runtimeOf(command);
      const context = await runtime.context(runtime.actor("cli"));
      await (changeId === undefined ? listWaiting(context, flags.json) : decide(context, changeId, flags));
    });
}

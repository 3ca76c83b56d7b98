import type { Command } from "commander";
import { describeActor } from "../../changes/approval/wording.js";
import { archiveJournal } from "../../changes/journal/archive.js";
import { describeChange, getChange, listHistory } from "../../changes/journal/history.js";
import { verifyJournal } from "../../changes/journal/verify.js";
import { withExposure } from "../../changes/plan/exposure-text.js";
import { Failure } from "../../errors.js";
import { parseArguments } from "../../formats/arguments.js";
import { historyInput } from "../../tools/core/history-input.js";
import { contextOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";

interface Flags {
  json?: boolean;
}

async function list({ json, ...flags }: Flags, command: Command): Promise<void> {
  const { instance } = await contextOf(command);
  const { limit = 20, cursor, ...filter } = parseArguments(historyInput, flags);
  const { rows, total, more } = await listHistory(instance, filter, limit, cursor);
  const items = [];
  for (const { record } of rows) items.push(await describeChange(instance, record));
  if (json) return printJson({ items, total, nextCursor: more ? rows.at(-1)?.cursor : undefined });
  if (total === 0) return print("No changes.");
  printTable([
    ["ID", "TIME (UTC)", "STATUS", "BY", "SUMMARY"],
    ...items.map(({ changeId, ts, status, undoneBy, actor, summary }) => [
      changeId,
      ts.slice(0, 19).replace("T", " "),
      undoneBy ? "undone" : status,
      describeActor(actor),
      summary,
    ]),
  ]);
  if (more) print(`${items.length} of ${total}; --limit shows more.`);
}

async function show(id: string, { json }: Flags, command: Command): Promise<void> {
  const change = await getChange((await contextOf(command)).instance, id);
  if (json) return printJson(change);
  const fields = {
    change: `${change.changeId}  ${change.summary}`,
    status: change.status,
    time: change.ts,
    tool: `${change.tool} ${JSON.stringify(change.args ?? {})}`,
    by: describeActor(change.actor),
    approved: change.approvedBy && describeActor(change.approvedBy),
    risks: change.risks?.join(" "),
    reason: change.reason && JSON.stringify(change.reason),
    error: change.error?.message,
    result: change.result && JSON.stringify(change.result),
    expires: change.expiresAt,
    undone: change.undoneBy,
  };
  printTable(Object.entries(fields).flatMap(([name, value]) => (value ? [[name, value]] : [])));
  if (change.diff) print(`\n${withExposure(change.diff, change.exposure)}`);
}

async function verify({ json }: Flags, command: Command): Promise<void> {
  const verdict = await verifyJournal((await contextOf(command)).instance);
  if (json) printJson(verdict);
  if (verdict.problem) throw new Failure("conflict", verdict.problem);
  if (!json) print(`The journal is intact: ${verdict.records} records.`);
}

async function archive({ json }: Flags, command: Command): Promise<void> {
  const archived = await archiveJournal(await contextOf(command));
  if (json) return printJson(archived ?? {});
  if (!archived) return print("The journal has no records to archive.");
  print(
    `Records ${archived.first} to ${archived.last} are now in ${archived.file}. The journal goes on in a new file.`,
  );
}

export function register(program: Command): void {
  const audit = program.command("audit").description("read, check and archive the journal");
  audit
    .command("list")
    .description("list changes and refusals, newest first")
    .option("--limit <count>", "how many (default: 20)")
    .option("--cursor <cursor>", "continue a list")
    .option("--tool <name>", "only this tool's")
    .option("--status <status>", "only those with this outcome")
    .option("--text <text>", "only those with these words in the summary, diff, reason, id, tool or names")
    .option("--since <time>", 'an ISO time, or a duration such as "2h"')
    .option("--json", "print JSON")
    .action(list);
  audit.command("show <id>").description("show one change with its diff").option("--json", "print JSON").action(show);
  audit.command("verify").description("check the journal's hash chain").option("--json", "print JSON").action(verify);
  audit
    .command("archive")
    .description("start a new journal file, with the chain unbroken")
    .option("--json", "print JSON")
    .action(archive);
}

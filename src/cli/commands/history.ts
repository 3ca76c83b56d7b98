import type { Command } from "commander";
import { z } from "zod";
import { readHistory } from "../../exposure/history/query.js";
import type { Uptime } from "../../exposure/model.js";
import { parseArguments } from "../../formats/arguments.js";
import { pastTime } from "../../tools/inputs.js";
import { runtimeOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";

const flags = z.object({ since: pastTime.optional(), limit: z.int().min(1).default(50) });

function lengthText(ms: number): string {
  if (ms < 120_000) return `${Math.round(ms / 1000)} s`;
  return ms < 7_200_000 ? `${Math.round(ms / 60_000)} min` : `${Math.round(ms / 3_600_000)} h`;
}

function uptimeRow({ entry, uptime, upMs, downMs, unknownMs }: Uptime): string[] {
  return [
    entry,
    uptime === null ? "unknown" : `${(uptime * 100).toFixed(2)}%`,
    ...[upMs, downMs, unknownMs].map(lengthText),
  ];
}

export function register(program: Command): void {
  program
    .command("history")
    .description("list when entries opened, closed, changed, went down and came back, and their uptime")
    .argument("[entry]", "an entry of the map, or a part of one")
    .option("--since <time>", 'an ISO time, or a duration such as "7d"')
    .option("--limit <count>", "how many events (default: 50)")
    .option("--json", "print JSON")
    .action(async (entry: string | undefined, { json, ...given }: { json?: boolean }, command: Command) => {
      const query = { ...parseArguments(flags, given), entry, skip: 0 };
      const { events, total, uptime } = readHistory(await runtimeOf(command).instance(), query);
      if (json) return printJson({ items: events, total, uptime });
      if (events.length === 0) print("The history has no such event.");
      printTable(events.map((own) => [own.ts, own.event, own.entry, own.changeId ?? "", own.detail ?? ""]));
      if (total > events.length) print(`${total - events.length} more are older. --limit shows them.`);
      if (uptime.length === 0) return;
      print();
      printTable([["ENTRY", "UPTIME", "UP", "DOWN", "NOT WATCHED"], ...uptime.map(uptimeRow)]);
    });
}

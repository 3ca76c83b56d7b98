import type { Command } from "commander";
import { traceUrl } from "../../exposure/trace.js";
import { SYSTEMS } from "../../tools/domains.js";
import { contextOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";
import { showingProgress } from "../progress.js";

export function register(program: Command): void {
  program
    .command("trace")
    .description("follow a URL to its backend, and name the first broken hop; exit 1 if there is one")
    .argument("<url>", 'such as "https://app.example.com/api" or "tcp://host:6000"')
    .option("--json", "print JSON")
    .action(async (url: string, { json }: { json?: boolean }, command: Command) => {
      const context = { ...(await contextOf(command)), systems: SYSTEMS };
      const trace = await showingProgress("Following the URL", () => traceUrl(context, url));
      if (trace.ok === false) process.exitCode = 1;
      if (json) return printJson(trace);
      printTable(trace.hops.map(({ status, hop, system, detail }) => [status, hop, system, detail]));
      for (const { system, reason } of trace.unknown ?? []) print(`${system} could not be read: ${reason}`);
      if (trace.logs.length > 0) print("\nRecent log lines");
      for (const line of trace.logs) print(`  ${line}`);
      print(`\n${trace.summary}`);
    });
}

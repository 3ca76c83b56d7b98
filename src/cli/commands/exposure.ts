import { type Command, Option } from "commander";
import { z } from "zod";
import type { ExposureFilter } from "../../exposure/filter.js";
import { pastMap } from "../../exposure/history/query.js";
import { mapExposure } from "../../exposure/map.js";
import { mermaidOf } from "../../exposure/mermaid.js";
import type { ExposureMap } from "../../exposure/model.js";
import { parseArguments } from "../../formats/arguments.js";
import { notAdopted } from "../../host/discovery/discover.js";
import { AUDIENCES } from "../../routes/audience.js";
import { targetText } from "../../routes/target-text.js";
import { logLine } from "../../secrets/scrub.js";
import type { Runtime } from "../../server/runtime.js";
import { SEVERITIES, type Severity } from "../../systems/exposure-source.js";
import { SYSTEMS } from "../../tools/domains.js";
import { pastTime } from "../../tools/inputs.js";
import { parsePort, runtimeOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";
import { showingProgress } from "../progress.js";

interface Flags extends ExposureFilter {
  at?: string;
  failOn?: Severity;
  mermaid?: boolean;
  json?: boolean;
}

export function readMap(runtime: Runtime, filter: ExposureFilter): Promise<ExposureMap> {
  return showingProgress("Asking each system", async () => {
    const context = { ...(await runtime.context(runtime.actor("cli"))), systems: SYSTEMS };
    const [map, missing] = await Promise.all([mapExposure(context, filter), notAdopted(context.instance, SYSTEMS)]);
    return { ...map, notAdopted: missing.length > 0 ? missing : undefined };
  });
}

export function printMap(
  { rows, findings, unknown, notes = [], notAdopted: missing }: ExposureMap,
  filtered = false,
): void {
  const table = rows.map(({ audience, entry, hops, protection, live, health, expiresAt, ...row }) => [
    audience,
    entry,
    hops.join(" > "),
    targetText(row),
    protection,
    [
      row.firewall && `firewall ${row.firewall}`,
      live === false ? "not live" : health,
      expiresAt && `until ${expiresAt}`,
    ]
      .filter(Boolean)
      .join(", "),
  ]);
  if (rows.length > 0) printTable([["AUDIENCE", "ENTRY", "THROUGH", "TARGET", "PROTECTION", ""], ...table]);
  else if (filtered) print("Nothing that could be read matches the filter.");
  else if (missing) print("The adopted systems have no routes, but this machine has more.");
  else print("The systems that could be read expose nothing.");
  const details = new Set(
    rows.flatMap(({ entry, firewallDetail }) => (firewallDetail ? `  ${entry}: ${firewallDetail}` : [])),
  );
  if (details.size > 0) print(["\nFirewall", ...details].join("\n"));
  if (findings.length > 0) print("\nFindings");
  for (const { severity, message, fix } of findings) print(`  ${severity.padEnd(6)}  ${message}\n          ${fix}`);
  if (unknown.length > 0) print("\nUnknown: these could not be read, and may expose anything");
  for (const { system, reason } of unknown) print(`  ${system}: ${reason}`);
  if (missing) print("\nNot adopted: these are on this machine, and what they expose is not on the map");
  for (const { program, where, fix } of missing ?? []) print(`  ${program}: ${where}\n      ${fix}`);
  for (const note of notes) print(`\n${note}`);
}

export function register(program: Command): void {
  program
    .command("exposure")
    .description("list everything that is exposed, with the worst findings first")
    .addOption(new Option("--audience <name>", "only what this audience can reach").choices(AUDIENCES))
    .addOption(
      new Option("--system <name>", "only this system's rows; host is this machine's listening sockets").choices(
        SYSTEMS.map(({ name }) => name),
      ),
    )
    .option("--port <port>", "only what leads to or through this port", parsePort)
    .addOption(
      new Option(
        "--fail-on <severity>",
        "exit 1 on a finding of this severity or worse, or when a system cannot be read",
      ).choices(SEVERITIES),
    )
    .option("--at <time>", 'the map as it was at an ISO time, or a duration such as "2d" ago')
    .option("--mermaid", "print a Mermaid flowchart")
    .option("--json", "print JSON")
    .action(async ({ at, failOn, mermaid, json, ...filter }: Flags, command: Command) => {
      const runtime = runtimeOf(command);
      const { at: time } = parseArguments(z.object({ at: pastTime.optional() }), { at });
      const map = time === undefined ? await readMap(runtime, filter) : pastMap(await runtime.instance(), time, filter);
      const { rows, ...rest } = map;
      const chart = mermaid ? mermaidOf(rows, map.unknown) : undefined;
      if (json) printJson({ items: rows, total: rows.length, ...rest, mermaid: chart });
      else if (chart) print(chart);
      else printMap(map, Object.keys(filter).length > 0);

      if (!failOn) return;
      const failing = map.findings.filter(({ severity }) => SEVERITIES.indexOf(severity) <= SEVERITIES.indexOf(failOn));
      if (failing.length + map.unknown.length === 0) return;
      logLine(`Failing: findings of severity ${failOn} or worse: ${failing.length}; unknown: ${map.unknown.length}.`);
      process.exitCode = 1;
    });
}

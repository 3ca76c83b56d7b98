import { z } from "zod";
import { AUDIENCES } from "../../routes/audience.js";
import { SEVERITIES } from "../../systems/exposure-source.js";
import { print, printTable } from "../output.js";
import { isOwnPort, type Probe, withProbes } from "./probe.js";
import { type FleetQuery, rowsByHost } from "./query.js";

const row = z.looseObject({
  system: z.string(),
  audience: z.string(),
  entry: z.string(),
  target: z.string(),
  firewall: z.string().optional(),
});

const page = z.object({
  items: z.array(row),
  findings: z.array(z.looseObject({ severity: z.string(), message: z.string() })).default([]),
  findingTotals: z.record(z.string(), z.int()).optional(),
  unknown: z.array(z.looseObject({ system: z.string(), reason: z.string() })).default([]),
  notAdopted: z.array(z.looseObject({ program: z.string(), where: z.string() })).default([]),
  nextCursor: z.string().optional(),
});

type Page = Omit<z.output<typeof page>, "items"> & { items: (z.output<typeof row> & { probe?: Probe })[] };
type Merged = { [Key in "items" | "findings" | "unknown" | "notAdopted"]: (Page[Key][number] & { host: string })[] } & {
  total: number;
  /** A host sends only as many findings as fit in a result. */
  findingsLeftOut: number;
};

/** Most urgent first. A value from a newer release sorts before them all, where it is seen. */
const rank = (order: readonly string[], value: string): number => order.indexOf(value);

function leftOut({ findings, findingTotals }: Page): number {
  return findingTotals ? Object.values(findingTotals).reduce((sum, count) => sum + count, -findings.length) : 0;
}

function probeText({ result, address, reason }: Probe): string {
  if (result === "skipped") return `not tried: ${reason}`;
  return `${result} at ${address}${reason ? ` (${reason})` : ""}`;
}

function printRows(items: Merged["items"]): void {
  const table = [
    ["HOST", "AUDIENCE", "SYSTEM", "ENTRY", "TARGET", "FIREWALL", "FROM HERE"],
    ...items.map(({ host, audience, system, entry, target, firewall = "", probe }) => [
      host,
      audience,
      system,
      entry,
      target,
      firewall,
      probe ? probeText(probe) : "",
    ]),
  ];
  const isUsed = (_cell: string, column: number): boolean => table.some((cells, line) => line > 0 && cells[column]);
  const used = table[0]?.map(isUsed) ?? [];
  printTable(table.map((cells) => cells.filter((_cell, column) => used[column])));
  const warnings = items.flatMap(({ host, entry, probe }) => (probe?.warning ? [[host, entry, probe.warning]] : []));
  if (warnings.length > 0) print("\nMore open than the host knows");
  printTable(warnings);
}

export const exposureQuery: FleetQuery<Page, Merged> = {
  ask: (remote) => remote.list("exposure_map", {}, page),
  merge(answers) {
    const items = rowsByHost(answers, (answer) => answer.items);
    const findings = rowsByHost(answers, (answer) => answer.findings);
    return {
      items: items.toSorted((a, b) => rank(AUDIENCES, a.audience) - rank(AUDIENCES, b.audience)),
      total: items.length,
      findings: findings.toSorted((a, b) => rank(SEVERITIES, a.severity) - rank(SEVERITIES, b.severity)),
      findingsLeftOut: answers.reduce((sum, { answer }) => sum + leftOut(answer), 0),
      unknown: rowsByHost(answers, (answer) => answer.unknown),
      notAdopted: rowsByHost(answers, (answer) => answer.notAdopted),
    };
  },
  print({ items, findings, findingsLeftOut, unknown, notAdopted }) {
    if (items.length > 0) printRows(items);
    else if (notAdopted.length > 0) print("The adopted systems have no routes, but these hosts have more.");
    else print("The systems that could be read expose nothing.");
    if (findings.length > 0) print("\nFindings");
    printTable(findings.map(({ host, severity, message }) => [host, severity, message]));
    if (findingsLeftOut > 0)
      print(
        `${findingsLeftOut} more findings were left out. Run "netwright exposure" on a host to see all of its own.`,
      );
    if (unknown.length > 0) print("\nCould not be read");
    printTable(unknown.map(({ host, system, reason }) => [host, system, reason]));
    if (notAdopted.length > 0) print('\nNot adopted, so not on the map: run "netwright init --discover" there');
    printTable(notAdopted.map(({ host, program, where }) => [host, program, where]));
  },
};

export const probingQuery: FleetQuery<Page, Merged> = {
  ...exposureQuery,
  async ask(remote) {
    const map = await exposureQuery.ask(remote);
    if (map.items.some(isOwnPort)) return map;
    // Without a "host" section, a host lists its own ports only when it is asked for them.
    const own = await remote.list("exposure_map", { system: "host" }, page);
    const unknown = [...map.unknown.filter(({ system }) => system !== "host"), ...own.unknown];
    return { ...map, items: [...map.items, ...own.items.filter(isOwnPort)], unknown };
  },
  complete: async (answer, host) => ({ ...answer, items: await withProbes(host, answer.items) }),
};

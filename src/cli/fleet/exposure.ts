import { z } from "zod";
import { AUDIENCES } from "../../routes/audience.js";
import { SEVERITIES } from "../../systems/exposure-source.js";
import { print, printTable } from "../output.js";
import { type FleetQuery, rowsByHost } from "./query.js";

const page = z.object({
  items: z.array(z.looseObject({ system: z.string(), audience: z.string(), entry: z.string(), target: z.string() })),
  findings: z.array(z.looseObject({ severity: z.string(), message: z.string() })).default([]),
  findingTotals: z.record(z.string(), z.int()).optional(),
  unknown: z.array(z.looseObject({ system: z.string(), reason: z.string() })).default([]),
  notAdopted: z.array(z.looseObject({ program: z.string(), where: z.string() })).default([]),
  nextCursor: z.string().optional(),
});

type Page = z.output<typeof page>;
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
    const rows = items.map(({ host, audience, system, entry, target }) => [host, audience, system, entry, target]);
    if (rows.length > 0) printTable([["HOST", "AUDIENCE", "SYSTEM", "ENTRY", "TARGET"], ...rows]);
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

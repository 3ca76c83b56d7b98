import { z } from "zod";
import { print, printTable } from "../output.js";
import { rowsByHost, type Survey } from "./survey.js";

// Most urgent first. A value from a newer release sorts before them all, where it is seen.
const AUDIENCES = ["internet", "tailnet", "overlay", "lan", "local"];
const SEVERITIES = ["high", "medium", "low"];

const page = z.object({
  items: z.array(z.looseObject({ system: z.string(), audience: z.string(), entry: z.string(), target: z.string() })),
  findings: z.array(z.looseObject({ severity: z.string(), message: z.string() })).default([]),
  unknown: z.array(z.looseObject({ system: z.string(), reason: z.string() })).default([]),
  nextCursor: z.string().optional(),
});

type Page = z.output<typeof page>;
type Merged = { [Key in "items" | "findings" | "unknown"]: (Page[Key][number] & { host: string })[] } & {
  total: number;
};

export const exposureSurvey: Survey<Page, Merged> = {
  ask: (remote) => remote.list("exposure_map", {}, page),
  merge(answers) {
    const items = rowsByHost(answers, (answer) => answer.items);
    const findings = rowsByHost(answers, (answer) => answer.findings);
    return {
      items: items.toSorted((a, b) => AUDIENCES.indexOf(a.audience) - AUDIENCES.indexOf(b.audience)),
      total: items.length,
      findings: findings.toSorted((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity)),
      unknown: rowsByHost(answers, (answer) => answer.unknown),
    };
  },
  print({ items, findings, unknown }) {
    const rows = items.map(({ host, audience, system, entry, target }) => [host, audience, system, entry, target]);
    if (rows.length > 0) printTable([["HOST", "AUDIENCE", "SYSTEM", "ENTRY", "TARGET"], ...rows]);
    else print("The systems that could be read expose nothing.");
    if (findings.length > 0) print("\nFindings");
    printTable(findings.map(({ host, severity, message }) => [host, severity, message]));
    if (unknown.length > 0) print("\nCould not be read");
    printTable(unknown.map(({ host, system, reason }) => [host, system, reason]));
  },
};

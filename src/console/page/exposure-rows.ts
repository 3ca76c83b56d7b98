import type { ExposurePage, ExposureRow, ShownFinding } from "../../exposure/model.js";
import { targetText } from "../../routes/target-text.js";
import type { Severity } from "../../systems/exposure-source.js";
import { AUDIENCE_NAMES } from "./wording.js";

/** A row of the map with the findings about it, worst first. */
export interface RankedRow extends ExposureRow {
  findings: ShownFinding[];
}

const RANK: Record<Severity, number> = { high: 0, medium: 1, low: 2 };

/** By audience, then worst first. Rows that share hops end up side by side, where the picture can join them. */
export function rankedRows({ items, findings = [] }: ExposurePage): RankedRow[] {
  const audiences = Object.keys(AUDIENCE_NAMES);
  const rankOf = ({ findings: [worst] }: RankedRow): number => (worst ? RANK[worst.severity] : 3);
  const routeOf = ({ hops, target, entry }: RankedRow): string => [...hops, target, entry].join("\n");
  const byEntry = new Map<string | undefined, ShownFinding[]>();
  for (const finding of findings) byEntry.set(finding.entry, [...(byEntry.get(finding.entry) ?? []), finding]);
  const findingsOf = (row: ExposureRow): ShownFinding[] =>
    (byEntry.get(row.entry) ?? []).filter(({ target = row.target }) => target === row.target);
  return items
    .map((row) => ({ ...row, findings: findingsOf(row) }))
    .toSorted(
      (a, b) =>
        audiences.indexOf(a.audience) - audiences.indexOf(b.audience) ||
        rankOf(a) - rankOf(b) ||
        routeOf(a).localeCompare(routeOf(b), "en", { numeric: true }),
    );
}

export function mentions({ system, entry, hops, protection, ...row }: RankedRow, text: string): boolean {
  return [system, entry, ...hops, targetText(row), protection]
    .join("\n")
    .toLowerCase()
    .includes(text.trim().toLowerCase());
}

export function protectionOf({ protection }: RankedRow): string {
  if (protection === "unknown") return "protection unknown";
  return protection === "none" ? "no protection" : protection;
}

/** The picture's words for one row. */
export function describeRow(row: RankedRow): string {
  const through = row.hops.length > 0 ? ` through ${row.hops.join(", then ")}` : "";
  const findings = row.findings.map(({ severity, message }) => ` Finding, ${severity}: ${message}`).join("");
  const idle = row.live === false ? "; not served now" : "";
  return `${AUDIENCE_NAMES[row.audience]}: ${row.entry}${through} to ${targetText(row)}; ${protectionOf(row)}${idle}.${findings}`;
}

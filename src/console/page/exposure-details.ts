import type { ExposurePage, ShownFinding } from "../../exposure/model.js";
import { occupantText } from "../../routes/target-text.js";
import { changeLink } from "./change-dialog.js";
import { Dialog } from "./dialog.js";
import { type Child, html, show } from "./dom.js";
import { protectionOf, type RankedRow } from "./exposure-rows.js";
import { eventsOf, healthBadge } from "./health.js";
import { badge, facts, moment, opener, table, problem } from "./parts.js";
import { AUDIENCE_NAMES, withLocalTimes } from "./wording.js";

const FINDINGS_IN_VIEW = 4;

function findingList(findings: readonly ShownFinding[]): HTMLElement {
  const items = findings.map(({ severity, system, message, fix }) =>
    html(
      "li",
      {},
      badge(severity, severity),
      html("div", {}, withLocalTimes(message), html("small", {}, fix)),
      html("span", { class: "muted" }, system),
    ),
  );
  return html("ol", { class: "findings" }, ...items);
}

export function findingsCard({ findings = [], findingTotals, unknown = [] }: ExposurePage): HTMLElement {
  const totals = Object.entries(findingTotals ?? {}).filter(([, count]) => count > 0);
  const leftOut = totals.reduce((sum, [, count]) => sum + count, 0) - findings.length;
  const none = unknown.length > 0 ? "None in the systems that answered" : "None";
  const tally = findings.length === 0 ? none : totals.map(([severity, count]) => `${count} ${severity}`).join(" · ");
  const rest = findings.slice(FINDINGS_IN_VIEW);
  const unlisted = `${leftOut} more are neither listed nor marked on the map. "netwright exposure" prints them all.`;
  return html(
    "section",
    { class: "card flush", "aria-label": "Findings" },
    html("header", {}, html("h2", {}, "Findings"), html("span", { class: "muted" }, tally)),
    findings.length > 0 && findingList(findings.slice(0, FINDINGS_IN_VIEW)),
    rest.length > 0 && html("details", {}, html("summary", {}, `${rest.length} more`), findingList(rest)),
    leftOut > 0 && html("p", { class: "foot muted" }, unlisted),
  );
}

export function openRow(row: RankedRow): void {
  const events = html("div", { class: "stack tight" });
  eventsOf(row.entry).then(
    (found) => show(events, ...found),
    (error: unknown) => show(events, problem(error)),
  );
  new Dialog().show(row.entry, [
    facts([
      ["Audience", AUDIENCE_NAMES[row.audience]],
      ["System", row.system],
      ["Through", row.hops.join(" → ")],
      ["Target", html("code", {}, row.target)],
      ["Answered by", occupantText(row)],
      ["Protection", protectionOf(row)],
      ["Firewall", row.firewall && [row.firewall, row.firewallDetail].filter(Boolean).join(": ")],
      ["Health", row.health && healthBadge(row)],
      ["State", row.live === false && "Configured, but not served now"],
      ["Lease ends", row.expiresAt && moment(row.expiresAt)],
      ["Made by", row.changeId && changeLink(row.changeId)],
    ]),
    row.findings.length > 0 && findingList(row.findings),
    events,
  ]);
}

/** What the picture shows, as text. */
export function rowTable(rows: readonly RankedRow[]): HTMLElement {
  const rowOf = (row: RankedRow): Child[] => [
    AUDIENCE_NAMES[row.audience],
    html(
      "div",
      {},
      opener(`way ${row.entry} ${row.target}`, () => openRow(row), html("code", {}, row.entry)),
      row.live === false && html("small", {}, "Not served now"),
    ),
    row.hops.join(" → "),
    html("div", {}, html("code", {}, row.target), occupantText(row) && html("small", {}, occupantText(row))),
    html("div", {}, protectionOf(row), row.expiresAt && html("small", {}, "Lease ends ", moment(row.expiresAt))),
    row.findings[0] && badge(row.findings[0].severity, row.findings[0].severity),
  ];
  return table("ways", ["Audience", "Entry", "Through", "Target", "Protection", "Finding"], rows.map(rowOf));
}

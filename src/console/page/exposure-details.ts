import type { ExposurePage, Finding } from "../../exposure/model.js";
import { changeLink } from "./change-dialog.js";
import { Dialog } from "./dialog.js";
import { type Child, html } from "./dom.js";
import { badge, facts, moment, opener, table } from "./parts.js";
import { protectionOf, type Way } from "./ways.js";
import { AUDIENCE_NAMES } from "./wording.js";

const FINDINGS_IN_VIEW = 4;

function findingList(findings: readonly Finding[]): HTMLElement {
  const items = findings.map(({ severity, system, message, fix }) =>
    html(
      "li",
      {},
      badge(severity, severity),
      html("div", {}, message, html("small", {}, fix)),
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

export function openWay(way: Way): void {
  new Dialog().show(way.entry, [
    facts([
      ["Audience", AUDIENCE_NAMES[way.audience]],
      ["System", way.system],
      ["Through", way.hops.join(" → ")],
      ["Target", html("code", {}, way.target)],
      ["Protection", way.protection],
      ["State", way.live === false && "Configured, but not served now"],
      ["Lease ends", way.expiresAt && moment(way.expiresAt)],
      ["Made by", way.changeId && changeLink(way.changeId)],
    ]),
    way.findings.length > 0 && findingList(way.findings),
  ]);
}

/** What the picture shows, as text. */
export function wayTable(ways: readonly Way[]): HTMLElement {
  const rowOf = (way: Way): Child[] => [
    AUDIENCE_NAMES[way.audience],
    html(
      "div",
      {},
      opener(`way ${way.entry} ${way.target}`, () => openWay(way), html("code", {}, way.entry)),
      way.live === false && html("small", {}, "Not served now"),
    ),
    way.hops.join(" → "),
    html("code", {}, way.target),
    html("div", {}, protectionOf(way), way.expiresAt && html("small", {}, "Lease ends ", moment(way.expiresAt))),
    way.findings[0] && badge(way.findings[0].severity, way.findings[0].severity),
  ];
  return table("ways", ["Audience", "Entry", "Through", "Target", "Protection", "Finding"], ways.map(rowOf));
}

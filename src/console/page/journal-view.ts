import type { JournalRow, Listed } from "../wire.js";
import { openChange, STATUS_TONES, statusBadge } from "./change-dialog.js";
import { button, type Child, html } from "./dom.js";
import { badge, emptyState, moment, opener, searchField, choiceField, table, viewHeading } from "./parts.js";
import { read } from "./server.js";
import { Panel, type View } from "./view.js";
import { counted, whoIs, titleOf } from "./wording.js";

const PERIODS = { "1h": "Last hour", "24h": "Last 24 hours", "7d": "Last 7 days", "30d": "Last 30 days" };

function rowOf(row: JournalRow): Child[] {
  const lease = row.expiresAt && html("small", {}, "Lease ends ", moment(row.expiresAt));
  const summary = opener(`${row.changeId} ${row.status}`, () => openChange(row.changeId), titleOf(row.summary));
  const by = html(
    "div",
    {},
    whoIs(row.actor),
    row.approvedBy && html("small", {}, `Approved by ${whoIs(row.approvedBy)}`),
  );
  // The journal keeps a request's record after the decision, which has a row of its own.
  const status = row.status === "pending" ? badge("plain", "requested") : statusBadge(row);
  return [moment(row.ts), status, html("div", {}, summary, lease), by];
}

export function journalView(): View {
  /** The cursor of each page on the way to this one. */
  let cursors: string[] = [];
  const turnTo = (next: string[]): Promise<void> => {
    cursors = next;
    return panel.load();
  };
  const text = searchField("Search changes", () => void turnTo([]));
  const names = Object.keys(STATUS_TONES).map((value) => [value, value.replace("_", " ")]);
  const status = choiceField("Status", { ...Object.fromEntries(names), pending: "requested" }, () => void turnTo([]));
  const since = choiceField("Time", PERIODS, () => void turnTo([]));

  function draw({ items, total, nextCursor }: Listed<JournalRow>): Child[] {
    if (items.length === 0) {
      return text.value || status.value || since.value
        ? [emptyState("No record matches", "Try other words, or any status and time.")]
        : [emptyState("No changes yet", "Every change and refusal is recorded here, with who asked and its diff.")];
    }
    const pager = html(
      "div",
      { class: "controls foot" },
      html("span", { class: "muted" }, counted(total, "record")),
      cursors.length > 0 && button({ "data-key": "newer" }, () => turnTo(cursors.slice(0, -1)), "Newer"),
      nextCursor && button({ "data-key": "older" }, () => turnTo([...cursors, nextCursor]), "Older"),
    );
    return [table("journal", ["Time", "Status", "Change", "By"], items.map(rowOf)), pager];
  }

  const panel: Panel<Listed<JournalRow>> = new Panel(
    () =>
      read("journal", {
        limit: "50",
        text: text.value.trim(),
        status: status.value,
        since: since.value,
        cursor: cursors.at(-1) ?? "",
      }),
    draw,
  );
  const heading = viewHeading(
    "Journal",
    "Newest first. Open a change to see its diff or undo it.",
    text,
    status,
    since,
  );
  return {
    element: html("div", { class: "stack" }, heading, html("div", { class: "card flush" }, panel.element)),
    update: (_overview, changed) => panel.follow(changed),
  };
}

import type { LeaseRow } from "../wire.js";
import { openChange } from "./change-dialog.js";
import { Dialog } from "./dialog.js";
import { button, type Child, html } from "./dom.js";
import {
  badge,
  emptyState,
  facts,
  moment,
  notice,
  opener,
  outcomeNotices,
  problem,
  table,
  viewHeading,
} from "./parts.js";
import { act, read } from "./server.js";
import { Panel, type View } from "./view.js";

function openLease({ changeId, summary, expiresAt, reason }: LeaseRow): void {
  const dialog = new Dialog();
  const ttl = html("input", {
    type: "text",
    value: "1h",
    "aria-label": "New end: a duration from now, or a date and time",
  });
  const decide = (action: "extend-lease" | "keep-lease", done: string) => (): Promise<void> =>
    act(action, { changeId, ttl: ttl.value }).then(
      (outcome) => dialog.show(outcome.summary, outcomeNotices(done, outcome, { summary })),
      (error: unknown) => offer(problem(error)),
    );
  const offer = (failure?: Child): void =>
    dialog.show(summary, [
      facts([
        ["Change", html("code", {}, changeId)],
        ["Ends", moment(expiresAt)],
      ]),
      reason && notice("high", "Overdue.", reason),
      failure,
      html(
        "p",
        { class: "muted" },
        "Give a time from now, such as 30m or 2d, or a date and time. Traffic is not interrupted.",
      ),
      html(
        "div",
        { class: "controls" },
        ttl,
        button({ class: "primary" }, decide("extend-lease", "The end is moved"), "Set the new end"),
        button({ class: "danger" }, decide("keep-lease", "Kept"), "Keep for good"),
      ),
    ]);
  offer();
}

export function leasesView(): View {
  let readOnly = true;
  const rowOf = (lease: LeaseRow): Child[] => [
    opener(`change ${lease.changeId}`, () => openChange(lease.changeId), lease.summary),
    moment(lease.expiresAt),
    lease.overdue ? badge("high", "overdue") : badge("good", "open"),
    !readOnly && button({ "data-key": `lease ${lease.changeId}` }, () => openLease(lease), "Extend or keep…"),
  ];
  const panel = new Panel(
    async () => ({ ...(await read("leases")), readOnly }),
    ({ items, total }) => [
      ...items.flatMap(({ reason }) => (reason ? notice("high", "Overdue.", reason) : [])),
      html(
        "div",
        { class: "card" },
        items.length > 0
          ? table("leases", ["Change", "Ends", "Status", "Action"], items.map(rowOf))
          : emptyState(
              "Nothing is temporary",
              "A change that is made with a ttl appears here until it has undone itself.",
            ),
      ),
      total > items.length && html("p", { class: "muted" }, `"netwright lease list" shows all ${total}.`),
    ],
  );
  const heading = viewHeading("Leases", "The changes that will undo themselves, soonest first.");
  return {
    element: html("div", { class: "stack" }, heading, panel.element),
    update(overview) {
      readOnly = overview.readOnly !== undefined;
      panel.poll();
    },
  };
}

import type { LeaseRow } from "../wire.js";
import { openChange } from "./change-dialog.js";
import { button, type Child, html } from "./dom.js";
import { askToEnd, openLease, timeLeft, waysOf, leaseTitle, extendLabel } from "./lease-dialog.js";
import { badge, emptyState, moment, notice, opener, table, viewHeading } from "./parts.js";
import { read } from "./server.js";
import { Panel, type View } from "./view.js";
import { withLocalTimes } from "./wording.js";

export function leasesView(): View {
  let readOnly = true;
  const rowOf = (lease: LeaseRow): Child[] => [
    html(
      "div",
      {},
      opener(`change ${lease.changeId}`, () => openChange(lease.changeId), leaseTitle(lease)),
      ...waysOf(lease).slice(1),
    ),
    html(
      "div",
      {},
      moment(lease.expiresAt),
      html("small", {}, lease.overdue ? badge("high", "overdue") : timeLeft(lease)),
    ),
    !readOnly &&
      html(
        "div",
        { class: "controls" },
        button({ "data-key": `lease ${lease.changeId}` }, () => openLease(lease), extendLabel(lease)),
        button({ "data-key": `end ${lease.changeId}` }, () => askToEnd(lease), "End now…"),
      ),
  ];
  const panel = new Panel(
    async () => {
      const { items, total } = await read("leases");
      // The last two are here so that the table is drawn again when they change.
      return { items, total, readOnly, timesLeft: items.map(timeLeft) };
    },
    ({ items, total }) => [
      ...items.flatMap(({ reason }) => (reason ? notice("high", "Overdue.", withLocalTimes(reason)) : [])),
      html(
        "div",
        { class: "card flush" },
        items.length > 0
          ? table("leases", ["Change", "Ends", "Action"], items.map(rowOf))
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

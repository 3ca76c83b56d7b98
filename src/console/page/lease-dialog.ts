import type { LeaseRow, Outcome } from "../wire.js";
import { Dialog } from "./dialog.js";
import { button, type Child, html, show } from "./dom.js";
import { readNewEnd } from "./new-end.js";
import { facts, notice, outcomeNotices } from "./parts.js";
import { act } from "./server.js";
import { fullMomentOf, spanOf, titleOf } from "./wording.js";

const MORE = { "1h": "+ 1 hour", "8h": "+ 8 hours", "1d": "+ 1 day", "1w": "+ 1 week" };

export function timeLeft({ expiresAt }: Pick<LeaseRow, "expiresAt">): string {
  const left = Date.parse(expiresAt) - Date.now();
  return left > 0 ? `${spanOf(left)} left` : "due now";
}

/** What it holds open now, which later changes may have moved. */
export function waysOf({ open = [] }: LeaseRow): Child[] {
  return open.map(({ entry, target }) => html("code", { class: "way" }, `${entry} → ${target}`));
}

/** The summary tells how it began, and may name a target that it no longer has. */
export function leaseTitle({ open: [first] = [], summary }: LeaseRow): string {
  return first ? `${first.entry} → ${first.target}` : titleOf(summary);
}

function leaseFacts(lease: LeaseRow): HTMLElement {
  return facts([
    ["Began as", Boolean(lease.open?.length) && titleOf(lease.summary)],
    ["Also open", waysOf(lease).length > 1 && html("div", {}, ...waysOf(lease).slice(1))],
    ["Present end", `${fullMomentOf(lease.expiresAt)} (${timeLeft(lease)})`],
  ]);
}

function newEndNotice(lease: LeaseRow, end: number | undefined): HTMLElement {
  if (end === undefined)
    return notice(
      "plain",
      "No new end yet.",
      "Type how much longer, such as 2h, or a time, such as 17:30 or 2027-01-08 17:30.",
    );
  if (end <= Date.now()) return notice("high", `${fullMomentOf(end)} has passed.`);
  const difference = end - Date.parse(lease.expiresAt);
  const than = `That is ${spanOf(Math.abs(difference))} ${difference < 0 ? "sooner" : "later"} than the present end.`;
  return notice(difference < 0 ? "medium" : "low", `New end: ${fullMomentOf(end)}.`, than);
}

function ask(
  dialog: Dialog,
  lease: LeaseRow,
  what: HTMLElement,
  label: string,
  done: string,
  send: () => Promise<Outcome>,
): void {
  dialog.ask({
    title: leaseTitle(lease),
    body: [leaseFacts(lease), what],
    label,
    act: async () => outcomeNotices(done, await send(), lease),
  });
}

export function askToEnd(lease: LeaseRow): void {
  const what = notice("medium", "It will be undone now,", "as it would have been at its end.");
  ask(new Dialog(), lease, what, "End it now", "Ended", () => act("end-lease", { changeId: lease.changeId }));
}

export const extendLabel = ({ isShare }: LeaseRow): string => (isShare ? "Extend…" : "Extend or keep…");

export function openLease(lease: LeaseRow): void {
  const { changeId, expiresAt } = lease;
  const dialog = new Dialog();
  const field = html("input", {
    type: "text",
    value: "1h",
    "aria-label": "New end",
    autocapitalize: "off",
    enterkeyhint: "go",
  });
  const preview = html("div", { "aria-live": "polite" });
  const typedEnd = (): number | undefined => readNewEnd(field.value, Date.parse(expiresAt));
  const type = (text: string): void => {
    if (field.value !== text) field.value = text;
    show(preview, newEndNotice(lease, typedEnd()));
  };
  const askToMove = (): void => {
    const end = typedEnd();
    if (end === undefined || end <= Date.now()) return field.focus();
    // Sent as a time, so that neither the server's zone nor the time taken to confirm can shift it.
    const ttl = new Date(end).toISOString();
    ask(dialog, lease, newEndNotice(lease, end), "Confirm the new end", "The end is moved", () =>
      act("extend-lease", { changeId, ttl }),
    );
  };
  const askToKeep = (): void => {
    const what = notice("medium", "Risk", "It becomes permanent, and stays until someone undoes it.");
    ask(dialog, lease, what, "Make it permanent", "Kept", () => act("keep-lease", { changeId }));
  };
  field.addEventListener("input", () => type(field.value));
  field.addEventListener("keydown", ({ key }) => key === "Enter" && askToMove());
  type(field.value);
  const choices = Object.entries(MORE).map(([text, label]) => button({}, () => type(text), label));
  dialog.show(
    leaseTitle(lease),
    [
      leaseFacts(lease),
      lease.reason && notice("high", "Overdue.", lease.reason),
      html("label", { class: "field" }, "Extend it by, or end it at", field),
      html("div", { class: "controls" }, ...choices),
      preview,
    ],
    !lease.isShare && button({}, askToKeep, "Keep for good…"),
    button({ class: "primary" }, askToMove, "Set the new end…"),
  );
}

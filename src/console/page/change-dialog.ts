import type { ChangeDetail } from "../../changes/journal/history.js";
import type { JournalRow } from "../wire.js";
import { Dialog } from "./dialog.js";
import { button, html, show } from "./dom.js";
import { badge, changeBody, facts, moment, notice, opener, outcomeNotices, problem, type Tone } from "./parts.js";
import { act, read } from "./server.js";
import { whoIs } from "./wording.js";

export const STATUS_TONES: Record<Exclude<JournalRow["status"], "started">, Tone> = {
  applied: "good",
  pending: "medium",
  refused: "plain",
  rejected: "plain",
  failed: "high",
  rolled_back: "medium",
  unknown: "high",
};

export function statusBadge({ status, undoneBy }: Pick<JournalRow, "status" | "undoneBy">): HTMLElement {
  if (undoneBy) return badge("plain", "undone");
  return badge(status === "started" ? "medium" : STATUS_TONES[status], status.replace("_", " "));
}

export function changeLink(changeId: string): HTMLElement {
  return opener(`change ${changeId}`, () => openChange(changeId), html("code", {}, changeId));
}

function factsOf(change: ChangeDetail): HTMLElement {
  const json = (value: unknown): HTMLElement => html("code", {}, JSON.stringify(value, undefined, 1));
  return facts([
    ["Status", html("span", {}, statusBadge(change), change.live === false && " not live when it was made")],
    ["Change", html("code", {}, change.changeId)],
    ["Time", moment(change.ts)],
    ["By", whoIs(change.actor)],
    ["Approved by", change.approvedBy && whoIs(change.approvedBy)],
    ["Tool", html("code", {}, change.tool)],
    ["Arguments", change.args !== undefined && json(change.args)],
    ["Result", change.result && json(change.result)],
    ["Lease ends", change.expiresAt && moment(change.expiresAt)],
    ["Undoes", change.undoes && changeLink(change.undoes)],
    ["Undone by", change.undoneBy && changeLink(change.undoneBy)],
  ]);
}

/** A secret is fetched only when the person asks, and is gone when the dialog closes. */
function secretsOf({ changeId, result }: ChangeDetail): HTMLElement | undefined {
  if (!/"(?:file:secrets\/|vault:)/.test(JSON.stringify(result ?? {}))) return undefined;
  const place = html("div");
  const reveal = (): Promise<void> =>
    act("show-secrets", { changeId }).then(
      ({ items }) =>
        show(
          place,
          facts(
            items.map(({ reference, value }) => [
              reference,
              html("code", { tabindex: 0, "data-key": "secret" }, String(value)),
            ]),
          ),
        ),
      (error: unknown) => show(place, problem(error)),
    );
  show(place, button({ "data-key": "secret" }, reveal, "Show the secret"));
  return place;
}

async function previewUndo(dialog: Dialog, changeId: string): Promise<void> {
  const failed = (error: unknown): void => dialog.show(`Undo ${changeId}`, [problem(error)]);
  try {
    const { shown, ...preview } = await act("preview-undo", { changeId });
    const undo = (): Promise<void> =>
      act("undo", { changeId, shown }).then(
        (outcome) => dialog.show(preview.summary, outcomeNotices("Undone", outcome, preview)),
        failed,
      );
    const lead = html("p", { class: "muted" }, "Nothing has changed yet. This is what the undo will do.");
    const confirm = button({ class: "danger" }, undo, "Confirm undo");
    // Apart from the footer, where the second half of a double click on "Undo…" would land.
    dialog.show(preview.summary, [lead, ...changeBody(preview), html("div", {}, confirm)]);
  } catch (error) {
    failed(error);
  }
}

/** One change of the journal, with its diff and the way to undo it. */
export async function openChange(changeId: string): Promise<void> {
  const dialog = new Dialog();
  dialog.show("Loading…", []);
  try {
    const [change, { readOnly }] = await Promise.all([read("change", { changeId }), read("overview")]);
    const error = change.error && notice("high", change.error.code.replaceAll("_", " "), change.error.message);
    const undo = readOnly
      ? html("span", { class: "muted" }, `No undo: the console is read-only (${readOnly}).`)
      : button({}, () => previewUndo(dialog, changeId), "Undo…");
    dialog.show(
      change.summary,
      [factsOf(change), !readOnly && secretsOf(change), error, ...changeBody(change)],
      change.undoable && undo,
    );
  } catch (error) {
    dialog.show(`Change ${changeId}`, [problem(error)]);
  }
}

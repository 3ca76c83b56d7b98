import type { ChangeDetail } from "../../changes/journal/history.js";
import { isRecord } from "../../formats/data.js";
import { leavesOf } from "../../formats/leaves.js";
import type { JournalRow, ShownSecret } from "../wire.js";
import { Dialog } from "./dialog.js";
import { button, html, show, type Child } from "./dom.js";
import {
  badge,
  changeBody,
  facts,
  moment,
  notice,
  opener,
  outcomeNotices,
  problem,
  type Tone,
  copyable,
} from "./parts.js";
import { act, read } from "./server.js";
import { whoIs, titleOf, withLocalTimes, wordsOf } from "./wording.js";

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
  return opener(`change ${changeId}`, () => openChange(changeId), "Show the change");
}

/** A call's arguments or its result, one line for each value. */
function dataFacts(title: string, data: unknown): Child {
  const pairs = leavesOf(data ?? {}).map(({ leaf, path }): [string, Child] => [
    path.map((key) => (typeof key === "number" ? String(key + 1) : wordsOf(key))).join(" › ") || "Value",
    html("code", {}, withLocalTimes(String(leaf))),
  ]);
  return pairs.length > 0 && html("details", {}, html("summary", {}, title), facts(pairs));
}

function factsOf(change: ChangeDetail): HTMLElement {
  return facts([
    ["Status", html("span", {}, statusBadge(change), change.live === false && " not live when it was made")],
    ["Time", moment(change.ts)],
    ["By", whoIs(change.actor)],
    ["Approved by", change.approvedBy && whoIs(change.approvedBy)],
    ["Lease ends", change.expiresAt && moment(change.expiresAt)],
    ["Undoes", change.undoes && changeLink(change.undoes)],
    ["Undone by", change.undoneBy && changeLink(change.undoneBy)],
  ]);
}

const CAVEATS = {
  unchecked: ["This secret may have been replaced.", "What it was made for cannot be read now."],
  replaced: [
    "This secret was replaced.",
    "It no longer works. The later change in the journal has the new one, unless it was set by hand.",
  ],
  removed: ["This secret is no longer in use.", "What it was made for has been removed or renamed."],
} as const;

function secretBlock({ reference, value, caveat }: ShownSecret): HTMLElement {
  const warning = caveat && notice("medium", CAVEATS[caveat][0], CAVEATS[caveat][1]);
  return html(
    "div",
    { class: "stack tight" },
    warning,
    copyable(String(value)),
    html("small", {}, `It is kept at ${reference}.`),
  );
}

/** A secret is fetched only when the person asks, and is gone when the dialog closes. */
function secretsOf({ changeId, result }: ChangeDetail): HTMLElement | undefined {
  if (!/"(?:file:secrets\/|vault:)/.test(JSON.stringify(result ?? {}))) return undefined;
  const place = html("div", { class: "stack" });
  const reveal = (): Promise<void> =>
    act("show-secrets", { changeId }).then(
      ({ items }) => show(place, ...items.map(secretBlock)),
      (error: unknown) => show(place, problem(error)),
    );
  show(place, html("div", {}, button({ "data-key": "secret" }, reveal, "Show the secret")));
  return place;
}

/** `words` are those of the dialog, of its button and of success. */
export async function askToUndo(
  dialog: Dialog,
  changeId: string,
  words: { title?: string; label: string; done: string } = { label: "Confirm undo", done: "Undone" },
): Promise<void> {
  dialog.show("Working out what will change…", []);
  try {
    const { shown, ...preview } = await act("preview-undo", { changeId });
    dialog.ask({
      title: words.title ?? titleOf(preview.summary),
      body: [
        html("p", { class: "muted" }, "Nothing has changed yet. This is what will happen."),
        ...changeBody(preview),
      ],
      label: words.label,
      act: async () => outcomeNotices(words.done, await act("undo", { changeId, shown }), preview),
    });
  } catch (error) {
    dialog.show("This cannot be undone now", [problem(error)]);
  }
}

/** One change of the journal, with its diff and the way to undo it. */
export async function openChange(changeId: string): Promise<void> {
  const dialog = new Dialog();
  dialog.show("Loading…", []);
  try {
    const [change, { readOnly }] = await Promise.all([read("change", { changeId }), read("overview")]);
    const error = change.error && notice("high", wordsOf(change.error.code), withLocalTimes(change.error.message));
    const undo = readOnly
      ? html("span", { class: "muted" }, `No undo: the console is read-only (${readOnly}).`)
      : button({}, () => askToUndo(dialog, changeId), "Undo…");
    dialog.show(
      titleOf(change.summary),
      [
        factsOf(change),
        !readOnly && secretsOf(change),
        error,
        ...changeBody(change),
        html(
          "div",
          {},
          dataFacts("The call", { id: changeId, tool: change.tool, ...(isRecord(change.args) && change.args) }),
          dataFacts("Its result", change.result),
        ),
      ],
      change.undoable && undo,
    );
  } catch (error) {
    dialog.show("This change cannot be shown", [problem(error)]);
  }
}

import type { LeftOpen, Overview } from "../wire.js";
import { askToUndo } from "./change-dialog.js";
import { Dialog } from "./dialog.js";
import { button, type Child, html } from "./dom.js";
import { changeBody, notice, outcomeNotices, problem } from "./parts.js";
import { act } from "./server.js";
import { momentOf, whoIs } from "./wording.js";

function leftOpenNotices({ spared, notClosed }: LeftOpen): Child[] {
  return [
    ...notClosed.map(({ entry, reason }) => notice("high", `Not closed: ${entry}.`, reason)),
    ...spared.map(({ entry, reason }) => notice("plain", `Stays open: ${entry}.`, reason)),
  ];
}

export async function askToPause(): Promise<void> {
  const [dialog, title] = [new Dialog(), "Pause everything that is open to the internet"];
  dialog.show(title, [html("p", { class: "muted" }, "Reading what is open…")]);
  try {
    const preview = await act("preview-pause");
    if (!preview.diff)
      return dialog.show(title, [notice("plain", "There is nothing to close."), ...leftOpenNotices(preview)]);
    dialog.ask({
      title,
      body: [
        html("p", {}, "Nothing has changed yet. Resume opens these again."),
        ...leftOpenNotices(preview),
        ...changeBody(preview),
      ],
      label: "Pause now",
      async act() {
        const outcome = await act("pause");
        return [...outcomeNotices("Paused", outcome, preview), ...leftOpenNotices(outcome)];
      },
    });
  } catch (error) {
    dialog.show(title, [problem(error)]);
  }
}

export function pauseBanner({ pauses: [pause], readOnly }: Overview): Child {
  if (!pause) return undefined;
  const { changeId, ts, actor, expiresAt } = pause;
  const resume = (): Promise<void> =>
    askToUndo(new Dialog(), changeId, {
      title: "Open again what the pause has closed",
      label: "Resume now",
      done: "Resumed",
    });
  const since = `Since ${momentOf(ts)}${expiresAt ? `, until ${momentOf(expiresAt)}` : ""}, by ${whoIs(actor)}.`;
  return html(
    "div",
    { class: "notice medium paused" },
    html("span", {}, html("strong", {}, "Paused."), " ", since),
    !readOnly && button({ "data-key": "resume" }, resume, "Resume…"),
  );
}

// Dialogs, and the rule that makes the page safe to tap: whatever is risky is asked about first, and what has only just
// appeared under a finger takes no tap.

import { button, type Child, html, show } from "./dom.js";
import { problem } from "./parts.js";

/** Longer than the pause within a double tap. */
const SETTLE_MS = 500;

let settling: number | undefined;

/** The page takes no taps for a moment, since something else now lies where the last one fell. */
function settle(): void {
  document.body.classList.add("settling");
  window.clearTimeout(settling);
  settling = window.setTimeout(() => document.body.classList.remove("settling"), SETTLE_MS);
}

// Someone who goes on tapping has not looked yet.
window.addEventListener("touchstart", () => document.body.classList.contains("settling") && settle(), {
  passive: true,
});

/** An open dialog has an entry in the history, so that Back closes it. */
const IN_DIALOG = "dialog";
if (history.state === IN_DIALOG) history.replaceState(null, "");
window.addEventListener("popstate", () => history.state !== IN_DIALOG && document.querySelector("dialog")?.close());

export interface Question {
  title: string;
  body: Child[];
  /** Of the button that does it. */
  label: string;
  tone?: "primary" | "danger";
  /** What it returns is shown in place of the question. When it returns nothing, the dialog closes. */
  act: () => Promise<Child[] | undefined>;
}

/** A modal dialog. The browser keeps the focus inside it, and closes it on Escape. */
export class Dialog {
  readonly #element = html("dialog", { "aria-labelledby": "dialog-title" });

  constructor() {
    const key = document.activeElement?.getAttribute("data-key");
    for (const other of document.querySelectorAll("dialog")) other.remove();
    document.body.append(this.#element);
    if (history.state !== IN_DIALOG) history.pushState(IN_DIALOG, "");
    this.#element.addEventListener("close", () => {
      this.#element.remove();
      settle();
      if (history.state === IN_DIALOG && !document.querySelector("dialog")) history.back();
      // The list behind may have been drawn again, without the element that the browser would return to.
      if (key) document.querySelector<HTMLElement>(`[data-key="${CSS.escape(key)}"]`)?.focus();
    });
    this.#element.showModal();
  }

  show(title: string, body: Child[], ...actions: Child[]): void {
    this.#fill(title, body, [...actions, button({}, () => this.#element.close(), "Close")]);
  }

  /** Shows what is about to happen, and does it on a further press. */
  ask({ title, body, label, tone = "danger", act }: Question): void {
    const confirm = async (): Promise<void> => {
      const said = await act().catch((error: unknown) => [problem(error)]);
      if (said) this.show(title, said);
      else this.#element.close();
    };
    this.#fill(title, body, [
      button({}, () => this.#element.close(), "Cancel"),
      button({ class: tone }, confirm, label),
    ]);
  }

  /** The focus goes to the title, so that a repeated Enter cannot confirm what has only just appeared. */
  #fill(title: string, body: Child[], buttons: Child[]): void {
    const heading = html("h2", { id: "dialog-title", tabindex: -1 }, title);
    const content = html("div", { class: "stack" }, heading, ...body);
    show(this.#element, content, html("footer", { class: "controls" }, ...buttons));
    heading.focus();
    settle();
  }
}

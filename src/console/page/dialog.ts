import { button, type Child, html, show } from "./dom.js";

/** A modal dialog. The browser keeps the focus inside it, and closes it on Escape. */
export class Dialog {
  readonly #element = html("dialog", { "aria-labelledby": "dialog-title" });

  constructor() {
    const key = document.activeElement?.getAttribute("data-key");
    for (const other of document.querySelectorAll("dialog")) other.remove();
    document.body.append(this.#element);
    this.#element.addEventListener("close", () => {
      this.#element.remove();
      // The list behind may have been drawn again, without the element that the browser would return to.
      if (key) document.querySelector<HTMLElement>(`[data-key="${CSS.escape(key)}"]`)?.focus();
    });
    this.#element.showModal();
  }

  /** The focus goes to the title, so that a repeated Enter cannot confirm what has only just appeared. */
  show(title: string, body: Child[], ...actions: Child[]): void {
    const heading = html("h2", { id: "dialog-title", tabindex: -1 }, title);
    const close = button({}, () => this.#element.close(), "Close");
    const content = html("div", { class: "stack" }, heading, ...body);
    show(this.#element, content, html("footer", { class: "controls" }, ...actions, close));
    heading.focus();
  }
}

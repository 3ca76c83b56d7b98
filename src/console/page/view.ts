import type { Overview } from "../wire.js";
import { type Child, html, show } from "./dom.js";
import { problem } from "./parts.js";
import { NoAnswer } from "./server.js";

export interface View {
  element: HTMLElement;
  /** Called with each new overview, about every two seconds. `changed`: it differs from the one before. */
  update(overview: Overview, changed: boolean): void;
}

/** A reading that takes longer leaves old data on the page, which is then marked. */
const SLOW_MS = 5000;
const REST_FACTOR = 200;
const LONGEST_REST_MS = 20_000;

/** A part of a view that is read from the server. It is drawn again only when the answer differs. */
export class Panel<Data> {
  readonly element = html("div", { class: "stack" }, html("p", { class: "empty" }, "Loading…"));
  readonly #fetch: () => Promise<Data>;
  readonly #draw: (data: Data) => Child[];
  #latest = 0;
  #shown = "";
  #loading = false;
  #failed = false;
  #restUntil = 0;

  constructor(fetch: () => Promise<Data>, draw: (data: Data) => Child[]) {
    this.#fetch = fetch;
    this.#draw = draw;
  }

  /** An answer that a later load has overtaken is dropped. */
  async load(): Promise<void> {
    const turn = ++this.#latest;
    const startedAt = performance.now();
    this.#loading = true;
    const timer = setTimeout(() => this.#shown && this.element.classList.add("slow"), SLOW_MS);
    const [answer] = await Promise.allSettled([this.#fetch()]);
    clearTimeout(timer);
    if (turn !== this.#latest) return;
    this.element.classList.remove("slow");
    this.#restUntil = performance.now() + Math.min(REST_FACTOR * (performance.now() - startedAt), LONGEST_REST_MS);
    this.#failed = answer.status === "rejected";
    // The header says that the server does not answer, and marks what is shown as old.
    if (answer.status === "rejected" && answer.reason instanceof NoAnswer && this.#shown) {
      this.#loading = false;
      return this.element.classList.add("slow");
    }
    this.#loading = false;
    const text = answer.status === "fulfilled" ? JSON.stringify(answer.value) : String(answer.reason);
    if (text === this.#shown) return;
    this.#shown = text;
    show(this.element, ...(answer.status === "fulfilled" ? this.#draw(answer.value) : [problem(answer.reason)]));
  }

  /** For what changes only with the journal. */
  follow(changed: boolean): void {
    if (changed) void this.load();
    else if (this.#failed) this.poll();
  }

  /** For a costly reading: the longer the last one took, the longer the pause after it. */
  pollGently(): void {
    if (performance.now() >= this.#restUntil) this.poll();
  }

  /** For a timer, which must not overtake a slow answer for ever. */
  poll(): void {
    if (!this.#loading) void this.load();
  }
}

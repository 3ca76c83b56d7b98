import type { Overview } from "../wire.js";
import { approvalsView } from "./approvals-view.js";
import { button, html, show } from "./dom.js";
import { exposureView } from "./exposure-view.js";
import { journalView } from "./journal-view.js";
import { leasesView } from "./leases-view.js";
import { brand } from "./pair-form.js";
import { badge, problem } from "./parts.js";
import { requestsView } from "./requests-view.js";
import { act, keepSession, read } from "./server.js";
import type { View } from "./view.js";

const POLL_MS = 2000;

const TABS = [
  { hash: "#exposure", title: "Exposure", open: exposureView },
  { hash: "#approvals", title: "Approvals", open: approvalsView },
  { hash: "#leases", title: "Leases", open: leasesView },
  { hash: "#journal", title: "Journal", open: journalView },
  { hash: "#requests", title: "Requests", open: requestsView },
] as const;

/** The frame around the views. It keeps the open one up to date for as long as it is on the page. */
export class Shell {
  readonly #instance = html("div", { class: "instance" });
  readonly #waiting = html("span", { class: "count" });
  readonly #links = TABS.map(({ hash, title }) =>
    html("a", { href: hash }, title, hash === "#approvals" && this.#waiting),
  );
  readonly #trouble = html("div");
  readonly #content = html("div");
  #view: View | undefined;
  #overview: Overview | undefined;
  #turn = 0;

  constructor() {
    const signOut = button({ class: "link" }, () => this.#signOut(), "Sign out");
    const tabs = html("nav", { "aria-label": "Views" }, ...this.#links);
    const bar = html("header", { class: "bar" }, html("div", {}, brand(), this.#instance, tabs, signOut));
    show(document.body, bar, html("main", { class: "stack" }, this.#trouble, this.#content));
    this.navigate();
  }

  navigate(): void {
    const tab = TABS.find(({ hash }) => hash === location.hash) ?? TABS[0];
    for (const link of this.#links) link.setAttribute("aria-current", link.hash === tab.hash ? "page" : "false");
    const moved = this.#view !== undefined;
    this.#view = tab.open();
    this.#overview = undefined;
    show(this.#content, this.#view.element);
    if (moved) this.#content.querySelector("h1")?.focus();
    void this.#poll(++this.#turn);
  }

  async #signOut(): Promise<void> {
    // The secret is forgotten here even when the server cannot be told.
    await act("unpair").catch(() => undefined);
    keepSession(undefined);
  }

  /** A later turn takes over from this one. */
  async #poll(turn: number): Promise<void> {
    const current = (): boolean => turn === this.#turn && this.#content.isConnected;
    while (current()) {
      const [answer] = await Promise.allSettled([read("overview")]);
      if (!current()) return;
      if (answer.status === "fulfilled") this.#take(answer.value);
      else if (this.#overview || !this.#trouble.hasChildNodes()) {
        this.#overview = undefined;
        show(this.#trouble, problem(answer.reason));
      }
      await new Promise((done) => setTimeout(done, POLL_MS));
    }
  }

  #take(overview: Overview): void {
    const changed = JSON.stringify(overview) !== JSON.stringify(this.#overview);
    this.#overview = overview;
    this.#view?.update(overview, changed);
    if (!changed) return;
    const { name, version, readOnly, pending } = overview;
    document.title = `${pending.length > 0 ? `(${pending.length}) ` : ""}${name} · netwright`;
    show(this.#trouble);
    show(this.#waiting, pending.length > 0 && String(pending.length));
    show(
      this.#instance,
      html("span", { title: `netwright ${version}` }, name),
      readOnly && badge("plain", "read-only"),
    );
  }
}

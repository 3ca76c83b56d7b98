import type { Overview } from "../wire.js";
import { openAccount } from "./account-dialog.js";
import { approvalsView } from "./approvals-view.js";
import { button, html, show, svg } from "./dom.js";
import { exposureView, pastMapView } from "./exposure-view.js";
import { journalView } from "./journal-view.js";
import { leasesView } from "./leases-view.js";
import { brand } from "./pair-form.js";
import { badge, notice, type Tone } from "./parts.js";
import { askToPause, pauseBanner } from "./pause.js";
import { requestsView } from "./requests-view.js";
import { NoAnswer, read } from "./server.js";
import { sharesView } from "./shares-view.js";
import type { View } from "./view.js";
import { momentOf } from "./wording.js";

const POLL_MS = 2000;

const TABS = [
  {
    hash: "#exposure",
    title: "Exposure",
    open: exposureView,
    icon: "M3 12h6m0 0 4-6h8M9 12l4 6h8M18 3l3 3-3 3m0 6 3 3-3 3",
  },
  {
    hash: "#approvals",
    title: "Approvals",
    open: approvalsView,
    icon: "M12 3 4 6v6c0 4 3 7 8 9 5-2 8-5 8-9V6zm-4 9 3 3 5-6",
  },
  { hash: "#shares", title: "Shares", open: sharesView, icon: "M12 15V3M8 7l4-4 4 4M8 11H5v10h14V11h-3" },
  { hash: "#leases", title: "Leases", open: leasesView, icon: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18m0 4v5l3 3" },
  { hash: "#journal", title: "Journal", open: journalView, icon: "M5 3h14v18H5zm4 5h6m-6 4h6m-6 4h3" },
  { hash: "#requests", title: "Requests", open: requestsView, icon: "M4 8h16m-4-4 4 4-4 4m4 4H4m4-4-4 4 4 4" },
] as const;

const PAST_MAP = { hash: "#exposure-past", open: pastMapView };

/** An answer older than this is not shown as current, such as when a phone wakes. */
const FRESH_MS = 8000;

/** The frame around the views. It keeps the open one up to date, and says so when it cannot. */
export class Shell {
  readonly #instance = html("div", { class: "instance" });
  readonly #connection = html("span", { role: "status" });
  readonly #account = button({ class: "link account", "data-key": "account" }, () => void openAccount(), "Account");
  readonly #waiting = html("span", { class: "count" });
  readonly #links = TABS.map(({ hash, title, icon }) =>
    html(
      "a",
      { href: hash },
      svg("svg", { viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: icon })),
      title,
      hash === "#approvals" && this.#waiting,
    ),
  );
  readonly #pause = button({ class: "pause", hidden: "" }, () => void askToPause(), "Pause…");
  readonly #paused = html("div", { class: "banner" });
  readonly #banner = html("div", { class: "banner", role: "alert" });
  readonly #content = html("main");
  #view: View | undefined;
  #hash: string | undefined;
  #overview: Overview | undefined;
  #answeredAt: number | undefined;
  #turn = 0;

  constructor() {
    const tabs = html("nav", { "aria-label": "Views" }, ...this.#links);
    const row = html(
      "div",
      { class: "row" },
      brand(),
      this.#instance,
      tabs,
      this.#connection,
      this.#pause,
      this.#account,
    );
    show(document.body, html("header", { class: "bar" }, row, this.#banner, this.#paused), this.#content);
    this.#report("plain", "Connecting");
    document.addEventListener("visibilitychange", () => document.hidden || void this.#poll());
    this.navigate();
  }

  navigate(): void {
    const page = [...TABS, PAST_MAP].find(({ hash }) => hash === location.hash) ?? TABS[0];
    if (page.hash === this.#hash) return;
    this.#hash = page.hash;
    for (const link of this.#links)
      link.setAttribute("aria-current", page.hash.startsWith(link.hash) ? "page" : "false");
    const moved = this.#view !== undefined;
    this.#view = page.open();
    this.#overview = undefined;
    show(this.#content, this.#view.element);
    window.scrollTo(0, 0);
    if (moved) this.#content.querySelector("h1")?.focus({ preventScroll: true });
    void this.#poll();
  }

  /** A later turn takes over from this one. */
  async #poll(): Promise<void> {
    const turn = ++this.#turn;
    const isCurrent = (): boolean => turn === this.#turn && this.#content.isConnected;
    while (isCurrent()) {
      if (this.#overview && Date.now() - (this.#answeredAt ?? 0) > FRESH_MS) this.#markOld("plain", "Connecting");
      const [answer] = await Promise.allSettled([read("overview")]);
      if (!isCurrent()) return;
      if (answer.status === "fulfilled") this.#take(answer.value);
      else this.#markOld("high", answer.reason instanceof NoAnswer ? "Not answering" : "Not current", answer.reason);
      await new Promise((done) => setTimeout(done, POLL_MS));
    }
  }

  /** Drawn only when it differs, since a screen reader would read it out again. */
  #report(tone: Tone, state: string, lead = "", rest = ""): void {
    this.#connection.className = `connection ${tone}`;
    if (this.#connection.textContent !== state) show(this.#connection, state);
    const banner = lead ? notice(tone, lead, rest) : undefined;
    if (this.#banner.textContent !== (banner?.textContent ?? "")) show(this.#banner, banner);
  }

  #markOld(tone: Tone, state: string, error?: unknown): void {
    this.#overview = undefined;
    document.body.classList.add("old");
    const since = this.#answeredAt && momentOf(new Date(this.#answeredAt).toISOString());
    const age = since ? `What you see is old: it is from ${since}.` : "";
    this.#report(tone, state, error instanceof Error ? error.message : "Reading again.", age);
  }

  #take(overview: Overview): void {
    const changed = JSON.stringify(overview) !== JSON.stringify(this.#overview);
    this.#overview = overview;
    this.#answeredAt = Date.now();
    document.body.classList.remove("old");
    const { name, version, readOnly, pending, problem, person } = overview;
    if (problem) this.#report("medium", "Live", problem, "No change can be made until that is corrected.");
    else this.#report("good", "Live");
    this.#view?.update(overview, changed);
    if (!changed) return;
    document.title = `${pending.length > 0 ? `(${pending.length}) ` : ""}${name} · netwright`;
    show(this.#waiting, pending.length > 0 && String(pending.length));
    this.#pause.hidden = readOnly !== undefined;
    show(this.#paused, pauseBanner(overview));
    show(this.#account, person ?? "Account");
    show(
      this.#instance,
      html("span", { title: `netwright ${version}` }, name),
      readOnly && badge("plain", "read-only"),
    );
  }
}

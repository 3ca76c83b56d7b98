import type { ExposurePage } from "../../exposure/model.js";
import type { Health } from "../wire.js";
import { button, type Child, html, show } from "./dom.js";
import { findingsCard, openRow, rowTable } from "./exposure-details.js";
import { mentions, type RankedRow, rankedRows } from "./exposure-rows.js";
import { healthTable } from "./health.js";
import { mapChanges } from "./map-changes.js";
import { drawMap } from "./map-picture.js";
import { emptyState, moment, notice, viewHeading, problem } from "./parts.js";
import { read } from "./server.js";
import { Panel, type View } from "./view.js";
import { AUDIENCE_NAMES, counted, momentOf, fullMomentOf, withLocalTimes } from "./wording.js";

/** The finest part of a strip is an hour. */
const HEALTH_FRESH_MS = 10 * 60_000;

/** The map with its controls, whose settings outlast a new reading. */
class MapCard {
  readonly element: HTMLElement;
  readonly #search = html("input", { type: "search", placeholder: "Name or port", "aria-label": "Filter the map" });
  readonly #audiences = html("div", { class: "choices", role: "group", "aria-label": "Audience" });
  readonly #forms = html("div", { class: "choices", role: "group", "aria-label": "Show as" });
  readonly #body = html("div");
  #page: ExposurePage = { items: [], total: 0 };
  #rows: RankedRow[] = [];
  #audience = "";
  #form = "Picture";
  #width = 0;

  readonly #formNames: string[];
  #health: Health | HTMLElement = html("p", { class: "empty" }, "Loading…");
  #healthAskedAt = -Infinity;

  /** A past map has no health. */
  constructor(formNames = ["Picture", "Table", "Health"]) {
    this.#formNames = formNames;
    const controls = html("div", { class: "controls" }, this.#audiences, this.#search, this.#forms);
    const header = html("header", {}, html("h2", {}, "Ways in"), controls);
    this.element = html("section", { class: "card flush", "aria-label": "Ways in" }, header, this.#body);
    this.#search.addEventListener("input", () => this.#draw());
    new ResizeObserver(() => {
      const width = this.#body.clientWidth;
      if (width === 0 || width === this.#width) return;
      this.#width = width;
      requestAnimationFrame(() => this.#draw());
    }).observe(this.#body);
  }

  set(page: ExposurePage): void {
    this.#page = page;
    this.#rows = rankedRows(page);
    if (!this.#rows.some(({ audience }) => audience === this.#audience)) this.#audience = "";
    this.#draw();
  }

  /** Reads the strips when they are in view and have grown old. */
  keepHealthUp(): void {
    if (this.#form !== "Health" || Date.now() - this.#healthAskedAt < HEALTH_FRESH_MS) return;
    this.#healthAskedAt = Date.now();
    const take = (health: Health | HTMLElement): void => {
      this.#health = health;
      this.#draw();
    };
    read("health").then(take, (error: unknown) => take(problem(error)));
  }

  #choice(name: string, chosen: boolean, choose: () => void, count?: number): HTMLElement {
    const pick = (): void => {
      choose();
      this.keepHealthUp();
      this.#draw();
    };
    const tally = count !== undefined && html("span", { class: "tally" }, ` ${count}`);
    return button({ "aria-pressed": String(chosen), "data-key": name }, pick, name, tally);
  }

  #draw(): void {
    const of = (audience: string): RankedRow[] => this.#rows.filter((row) => !audience || row.audience === audience);
    const audiences = Object.entries({ "": "All", ...AUDIENCE_NAMES }).filter(([key]) => of(key).length > 0);
    show(
      this.#audiences,
      ...audiences.map(([key, name]) =>
        this.#choice(name, key === this.#audience, () => (this.#audience = key), of(key).length),
      ),
    );
    show(
      this.#forms,
      ...this.#formNames.map((form) => this.#choice(form, form === this.#form, () => (this.#form = form))),
    );
    show(this.#body, this.#content(of(this.#audience).filter((row) => mentions(row, this.#search.value))));
  }

  #content(rows: RankedRow[]): Child {
    const { unknown = [] } = this.#page;
    if (rows.length === 0 && this.#rows.length > 0) return emptyState("No way in matches", "Clear the filter.");
    if (rows.length === 0 && unknown.length === 0) {
      return emptyState(
        this.#page.notAdopted ? "No way in is known" : "Nothing is exposed",
        "No configured system has a route, proxy or service.",
      );
    }
    if (this.#form === "Health")
      return this.#health instanceof HTMLElement ? this.#health : healthTable(rows, this.#health, openRow);
    if (this.#form === "Picture") return this.#width > 0 && drawMap(rows, unknown, this.#width, openRow);
    return rows.length > 0 ? rowTable(rows) : emptyState("No way in is known", "Not every system could be asked.");
  }
}

function gapsOf({ items, total, unknown = [], notes = [], notAdopted = [] }: ExposurePage): Child[] {
  return [
    ...unknown.map(({ system, reason }) => notice("medium", `What ${system} exposes is not fully known.`, reason)),
    ...notAdopted.map(({ program, where, fix }) =>
      notice("medium", `${program} (${where}) is not adopted, so what it exposes is not shown.`, fix),
    ),
    notes.length > 0 && notice("plain", "About this machine's rows", notes.join(" ")),
    items.length < total &&
      notice("plain", `The first ${items.length} of ${total} ways in are shown.`, '"netwright exposure" lists all.'),
  ];
}

/** The map at a time that the person chooses. */
export function pastMapView(): View {
  const map = new MapCard(["Picture", "Table"]);
  const field = html("input", { type: "datetime-local", "aria-label": "Time", required: "" });
  const chosen = (): string => new Date(field.value).toJSON() ?? "";
  const goBack = (ms: number): Promise<void> => {
    const time = new Date(Date.now() - ms);
    field.value = new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
    return panel.load();
  };
  const panel = new Panel(
    async () => ({ at: chosen(), page: await read("past-map", { at: chosen() }) }),
    ({ at, page }) => {
      map.set(page);
      const gaps = (page.unknown ?? []).map(({ reason }) =>
        notice("plain", "It may be incomplete.", withLocalTimes(reason)),
      );
      return [
        notice("medium", `This is the map of ${fullMomentOf(at)}.`, html("a", { href: "#exposure" }, "Back to now")),
        ...gaps,
        map.element,
      ];
    },
  );
  field.addEventListener("change", () => field.value && void panel.load());
  void goBack(3_600_000);
  const steps = [
    button({}, () => goBack(86_400_000), "A day ago"),
    button({}, () => goBack(7 * 86_400_000), "A week ago"),
  ];
  const heading = viewHeading(
    "Exposure in the past",
    "What was open at any time in the last 90 days.",
    field,
    ...steps,
  );
  return { element: html("div", { class: "stack" }, heading, panel.element), update: () => panel.follow(false) };
}

const MOST_NOTICES = 3;

export function exposureView(): View {
  const map = new MapCard();
  const readAt = html("span", { class: "muted" });
  const waiting = html("div");
  const news = html("div", { class: "stack tight", role: "status" });
  let known: { digest: string; page: ExposurePage } | undefined;
  let fresh = false;

  function tellChanges(before: ExposurePage, after: ExposurePage, at: string): void {
    const told = mapChanges(before, after).map(({ tone, lead, entries }) =>
      notice(tone, `${lead} at ${momentOf(at)}:`, entries),
    );
    if (told.length > 0) show(news, ...[...told, ...news.children].slice(0, Math.max(told.length, MOST_NOTICES)));
  }

  /** The server sends the map only when it differs from the one that is known here. */
  async function readMap(): Promise<string> {
    const query = { have: known?.digest ?? "", fresh: fresh ? "true" : "" };
    fresh = false;
    const { digest, page, readAt: at } = await read("live-map", query);
    if (page && known) tellChanges(known.page, page, at);
    if (page) known = { digest, page };
    show(readAt, "Read at ", moment(at));
    return digest;
  }

  const panel = new Panel(readMap, () => {
    if (!known) return [];
    map.set(known.page);
    return [...gapsOf(known.page), findingsCard(known.page), map.element];
  });
  const refresh = (): Promise<void> => {
    fresh = true;
    return panel.load();
  };
  const about = "Who can reach what, across every configured system.";
  const heading = viewHeading(
    "Exposure",
    about,
    readAt,
    button({}, refresh, "Refresh"),
    html("a", { class: "button", href: "#exposure-past" }, "Past…"),
  );
  return {
    element: html("div", { class: "stack" }, heading, waiting, news, panel.element),
    update({ pending }, changed) {
      panel.poll();
      map.keepHealthUp();
      if (!changed) return;
      const lead = `${counted(pending.length, "change waits", "changes wait")} for your approval.`;
      show(waiting, pending.length > 0 && notice("low", lead, html("a", { href: "#approvals" }, "Review")));
    },
  };
}

import type { Overview, PendingChange } from "../wire.js";
import { openChange } from "./change-dialog.js";
import { button, type Child, html, show } from "./dom.js";
import { changeBody, emptyState, moment, notice, outcomeNotices, problem, viewHeading } from "./parts.js";
import { act, read } from "./server.js";
import type { View } from "./view.js";
import { spanOf, whoIs } from "./wording.js";

/** A card stays where it is once decided, so that no other change's button slides under the pointer. */
class Card {
  readonly element: HTMLElement;
  readonly #change: PendingChange;
  readonly #footer = html("footer", { class: "stack", tabindex: -1, "aria-live": "polite" });
  #state: "waiting" | "deciding" | "settled" = "waiting";
  #readOnly: string | undefined;

  constructor(change: PendingChange, readOnly: string | undefined) {
    const { changeId, summary, actor, tool, requestedAt, ttlMs, endsAt, warnings = [] } = change;
    const end = endsAt ? `at ${new Date(endsAt).toLocaleString()}` : ttlMs && `${spanOf(ttlMs)} after it is approved`;
    const lease = end ? [`It undoes itself ${end}.`] : [];
    this.#change = change;
    this.#readOnly = readOnly;
    this.element = html(
      "article",
      { class: "card stack approval", "aria-labelledby": `title-${changeId}` },
      html(
        "div",
        {},
        html("h2", { id: `title-${changeId}` }, summary),
        html("p", { class: "muted" }, `Asked by ${whoIs(actor)} at `, moment(requestedAt), ` · ${tool} · ${changeId}`),
      ),
      ...changeBody({ ...change, warnings: [...lease, ...warnings] }),
      this.#footer,
    );
    this.#offer();
  }

  update({ pending, readOnly }: Overview): void {
    if (this.#state !== "waiting") return;
    if (!pending.includes(this.#change.changeId)) {
      this.#settle(notice("plain", "This no longer waits.", "It was decided elsewhere, or has lapsed."));
    } else if (readOnly !== this.#readOnly) {
      this.#readOnly = readOnly;
      this.#offer();
    }
  }

  #offer(failure?: Child): void {
    this.#state = "waiting";
    if (this.#readOnly) {
      const where = `Decide it on the server, with "netwright approve ${this.#change.changeId}".`;
      return show(this.#footer, notice("plain", `The console is read-only (${this.#readOnly}).`, where));
    }
    const approve = button({ class: "primary" }, () => this.#decide("approve"), "Approve and apply");
    const reject = button({}, () => this.#decide("reject"), "Reject");
    show(this.#footer, failure, html("div", { class: "controls" }, approve, reject));
  }

  async #decide(verb: "approve" | "reject"): Promise<void> {
    if (this.#state !== "waiting") return;
    this.#state = "deciding";
    const subject = { changeId: this.#change.changeId };
    try {
      if (verb === "approve") this.#settle(...outcomeNotices("Applied", await act(verb, subject), this.#change));
      else await act(verb, subject).then(() => this.#settle(notice("plain", "Rejected.", "Nothing was changed.")));
    } catch (error) {
      const stillWaits = await read("overview").then(
        ({ pending }) => pending.includes(this.#change.changeId),
        () => true,
      );
      if (stillWaits) this.#offer(problem(error));
      else this.#settle(problem(error));
    }
    this.#footer.focus();
  }

  #settle(...said: Child[]): void {
    this.#state = "settled";
    this.element.classList.add("settled");
    const open = button(
      { "data-key": `open ${this.#change.changeId}` },
      () => openChange(this.#change.changeId),
      "Show the record",
    );
    show(this.#footer, ...said, html("div", { class: "controls" }, open));
  }
}

const NONE_WAITS = {
  human: "When an agent asks for a risky change, it appears here with its diff.",
  agent:
    'Agents confirm their own risky changes. To decide them here, set guard.approval to "human" in netwright.yaml.',
};

export function approvalsView(): View {
  const cards = new Map<string, Card>();
  const list = html("div", { class: "stack" });
  const status = html("div");
  const heading = viewHeading("Approvals", "An approval applies exactly the diff that is shown, once.");

  async function addCards({ readOnly }: Overview): Promise<void> {
    for (const change of (await read("approvals")).items) {
      if (cards.has(change.changeId)) continue;
      const card = new Card(change, readOnly);
      cards.set(change.changeId, card);
      list.append(card.element);
      show(status);
    }
  }

  return {
    element: html("div", { class: "stack" }, heading, status, list),
    update(overview) {
      for (const card of cards.values()) card.update(overview);
      if (overview.pending.some((changeId) => !cards.has(changeId))) {
        addCards(overview).catch((error: unknown) => show(status, problem(error)));
      } else if (cards.size === 0) {
        const empty = emptyState("No change waits for you", NONE_WAITS[overview.approval]);
        show(status, html("div", { class: "card" }, empty));
      }
    },
  };
}

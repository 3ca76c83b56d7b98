import type { Overview, PendingChange } from "../wire.js";
import { openChange } from "./change-dialog.js";
import { Dialog } from "./dialog.js";
import { button, type Child, html, show } from "./dom.js";
import { changeBody, emptyState, moment, notice, outcomeNotices, problem, viewHeading } from "./parts.js";
import { act, read } from "./server.js";
import type { View } from "./view.js";
import { whoIs, fullMomentOf, titleOf } from "./wording.js";

function lengthOf({ ttlMs, endsAt, lease }: PendingChange): HTMLElement {
  if (endsAt) return notice("low", "Temporary", `It ends on ${fullMomentOf(endsAt)}.`);
  if (ttlMs === undefined) return notice("medium", "No end", lease);
  return notice("low", "Temporary", `${lease} Approved now, it ends on ${fullMomentOf(Date.now() + ttlMs)}.`);
}

type State = "waiting" | "on hold" | "read-only" | "deciding" | "settled";

/** A card stays where it is once decided, so that no other change's button slides under the pointer. */
class Card {
  readonly element: HTMLElement;
  readonly #change: PendingChange;
  readonly #length = html("div");
  readonly #footer = html("footer", { class: "stack", tabindex: -1, "aria-live": "polite" });
  #state: State | undefined;

  constructor(change: PendingChange) {
    const { changeId, summary, actor, requestedAt } = change;
    this.#change = change;
    this.element = html(
      "article",
      { class: "card stack approval", "aria-labelledby": `title-${changeId}` },
      html(
        "div",
        {},
        html("h2", { id: `title-${changeId}` }, titleOf(summary)),
        html("p", { class: "muted" }, `Asked by ${whoIs(actor)} at `, moment(requestedAt)),
      ),
      this.#length,
      ...changeBody(change),
      this.#footer,
    );
  }

  update({ pending, onHold, readOnly }: Overview): void {
    const { changeId } = this.#change;
    if (this.#state === "deciding" || this.#state === "settled") return;
    const length = lengthOf(this.#change);
    if (length.textContent !== this.#length.textContent) show(this.#length, length);
    if (onHold.includes(changeId)) {
      const advice = "The guard has been edited since this was asked for. It waits again if that edit is taken back.";
      this.#enter("on hold", notice("plain", "On hold.", advice));
    } else if (!pending.includes(changeId)) {
      this.#settle(notice("plain", "This no longer waits.", "It was decided elsewhere, or has lapsed."));
    } else if (readOnly) {
      const where = `Decide it on the server, with "netwright approve ${changeId}".`;
      this.#enter("read-only", notice("plain", `The console is read-only (${readOnly}).`, where));
    } else this.#offer();
  }

  #enter(state: State, ...footer: Child[]): void {
    if (state === this.#state) return;
    this.#state = state;
    show(this.#footer, ...footer);
  }

  #offer(failure?: Child): void {
    const approve = button({ class: "primary" }, () => this.#ask("approve"), "Approve…");
    const reject = button({}, () => this.#ask("reject"), "Reject…");
    this.#enter("waiting", failure, html("div", { class: "controls" }, approve, reject));
  }

  #ask(verb: "approve" | "reject"): void {
    const { summary, risks, reason } = this.#change;
    const approving = verb === "approve";
    new Dialog().ask({
      title: titleOf(summary),
      body: approving
        ? [lengthOf(this.#change), ...changeBody({ summary, risks, reason })]
        : [html("p", {}, "Nothing will be changed, and the agent will learn that you said no.")],
      label: approving ? "Approve and apply" : "Reject it",
      tone: approving ? "primary" : "danger",
      act: () => this.#decide(verb).then(() => undefined),
    });
  }

  async #decide(verb: "approve" | "reject"): Promise<void> {
    const subject = { changeId: this.#change.changeId };
    this.#enter("deciding", notice("plain", verb === "approve" ? "Applying…" : "Rejecting…"));
    try {
      if (verb === "approve") this.#settle(...outcomeNotices("Applied", await act(verb, subject), this.#change));
      else await act(verb, subject).then(() => this.#settle(notice("plain", "Rejected.", "Nothing was changed.")));
    } catch (error) {
      const stillWaits = await read("overview").then(
        ({ pending }) => pending.includes(subject.changeId),
        () => true,
      );
      if (stillWaits) this.#offer(problem(error));
      else this.#settle(problem(error));
    }
  }

  #settle(...said: Child[]): void {
    const { changeId } = this.#change;
    this.element.classList.add("settled");
    show(this.#length);
    const open = button({ "data-key": `open ${changeId}` }, () => openChange(changeId), "Show the record");
    this.#enter("settled", ...said, html("div", { class: "controls" }, open));
  }
}

const NONE_WAITS = {
  human: "When an agent asks for a risky change, it appears here with its diff.",
  agent:
    'Agents confirm their own risky changes. To decide them here, set guard.approval to "human" in netwright.yaml.',
};

const idsIn = ({ pending, onHold }: Overview): string[] => [...pending, ...onHold];

export function approvalsView(): View {
  const cards = new Map<string, Card>();
  const list = html("div", { class: "stack" });
  const status = html("div");
  const heading = viewHeading("Approvals", "An approval applies exactly the diff that is shown, once.");

  async function addCards(overview: Overview): Promise<void> {
    for (const change of (await read("approvals", { onHold: "true" })).items) {
      // One that is newer than the overview is added with the next.
      if (cards.has(change.changeId) || !idsIn(overview).includes(change.changeId)) continue;
      const card = new Card(change);
      card.update(overview);
      cards.set(change.changeId, card);
      list.append(card.element);
      show(status);
    }
  }

  return {
    element: html("div", { class: "stack" }, heading, status, list),
    update(overview) {
      for (const card of cards.values()) card.update(overview);
      if (idsIn(overview).some((changeId) => !cards.has(changeId))) {
        addCards(overview).catch((error: unknown) => show(status, problem(error)));
      } else if (cards.size === 0) {
        const empty = emptyState("No change waits for you", NONE_WAITS[overview.approval]);
        show(status, html("div", { class: "card" }, empty));
      }
    },
  };
}

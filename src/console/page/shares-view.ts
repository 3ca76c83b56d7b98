import type { GuestRow, ShareRow } from "../../systems/proxy/shares/listing.js";
import { Dialog } from "./dialog.js";
import { button, type Child, html } from "./dom.js";
import { askToEnd, openLease, timeLeft, extendLabel } from "./lease-dialog.js";
import { badge, copyable, emptyState, moment, notice, outcomeNotices, problem, table, viewHeading } from "./parts.js";
import { qrCode } from "./qr-code.js";
import { act, read } from "./server.js";
import { Panel, type View } from "./view.js";
import { AUDIENCE_NAMES, counted } from "./wording.js";

const nameOf = ({ url, port }: ShareRow): string => url ?? `localhost:${port}`;

function linkBody(link: string, advice: string): Child[] {
  return [qrCode(link), copyable(link), html("small", {}, advice)];
}

/** A guest's link is a secret, so it is fetched only when the person asks. */
async function guestLink(changeId: string, guest: string): Promise<Child[]> {
  const { link } = await act("show-link", { changeId, guest });
  return linkBody(String(link), `Whoever has this link comes in as ${guest}.`);
}

async function showLink(changeId: string, { name }: GuestRow): Promise<void> {
  new Dialog().show(
    `The link for ${name}`,
    await guestLink(changeId, name).catch((error: unknown) => [problem(error)]),
  );
}

function askToRemove(changeId: string, { name }: GuestRow): void {
  const title = `Remove ${name}`;
  new Dialog().ask({
    title,
    body: [html("p", {}, "Their link stops working, and their open connections are cut.")],
    label: "Remove the guest",
    act: async () =>
      outcomeNotices("Removed", await act("remove-guest", { changeId, guest: name }), { summary: title }),
  });
}

function askToInvite(changeId: string, share: ShareRow): void {
  const field = html("input", { type: "text", maxlength: 64, autocapitalize: "off" });
  new Dialog().ask({
    title: `Invite a guest to ${nameOf(share)}`,
    body: [html("label", { class: "field" }, "Name", field), html("small", {}, "They get a link of their own.")],
    label: "Make the link",
    tone: "primary",
    async act() {
      const guest = field.value.trim().normalize();
      await act("add-guest", { changeId, guest });
      return guestLink(changeId, guest);
    },
  });
}

function actionsOf(share: ShareRow, changeId: string): Child[] {
  const { url, port, expiresAt } = share;
  const lease = expiresAt && {
    changeId,
    expiresAt,
    isShare: true,
    summary: `The share of localhost:${port}${url ? ` at ${url}` : ""}`,
  };
  const key = (name: string): Record<string, string> => ({ "data-key": `${name} ${changeId}` });
  const showPublicLink = (): void => new Dialog().show("The public link", linkBody(url ?? "", "Anyone can open it."));
  return [
    share.public
      ? url && button(key("link"), showPublicLink, "Link and QR code")
      : button(key("invite"), () => askToInvite(changeId, share), "Invite…"),
    lease && button(key("lease"), () => openLease(lease), extendLabel(lease)),
    lease && button(key("end"), () => askToEnd(lease), "End now…"),
  ];
}

function shareCard(share: ShareRow, readOnly: boolean): HTMLElement {
  const { port, audience, via, live, expiresAt, allowFrom, visits, refused, guests } = share;
  const changeId = readOnly ? undefined : share.changeId;
  const guestRow = (guest: GuestRow): Child[] => [
    html("strong", {}, guest.name),
    counted(guest.visits, "request"),
    guest.lastVisit ? html("span", {}, "Last at ", moment(guest.lastVisit)) : "Has not come yet",
    changeId &&
      html(
        "div",
        { class: "controls" },
        button({ "data-key": `link ${changeId} ${guest.name}` }, () => showLink(changeId, guest), "Link and QR code"),
        button({ "data-key": `remove ${changeId} ${guest.name}` }, () => askToRemove(changeId, guest), "Remove…"),
      ),
  ];
  const details = [
    `localhost:${port}`,
    `${AUDIENCE_NAMES[audience]}${via === audience ? "" : ` through ${via}`}`,
    allowFrom && `only from ${allowFrom.join(", ")}`,
    expiresAt ? timeLeft({ expiresAt }) : "permanent",
    `${counted(visits, "request")} let in, ${refused} refused`,
  ];
  const state =
    live === undefined ? badge("plain", "not verified") : live ? badge("good", "live") : badge("high", "not served");
  const title = html("h2", {}, nameOf(share), " ", state, " ", share.public && badge("medium", "no protection"));
  return html(
    "article",
    { class: "card flush share" },
    html(
      "header",
      {},
      html("div", {}, title, html("p", { class: "muted" }, details.filter(Boolean).join(" · "))),
      changeId && html("div", { class: "controls" }, ...actionsOf(share, changeId)),
    ),
    share.problem && html("div", { class: "foot" }, notice("medium", share.problem)),
    guests.length > 0 && table("guests", ["Guest", "Visits", "Last visit", "Action"], guests.map(guestRow)),
  );
}

export function sharesView(): View {
  let readOnly = true;
  const panel = new Panel(
    async () => {
      const { items } = await read("shares");
      // The last two are here so that the cards are drawn again when they change.
      return { items, readOnly, timesLeft: items.map(({ expiresAt }) => expiresAt && timeLeft({ expiresAt })) };
    },
    ({ items }) => {
      const advice = 'Ask your agent to share a port, or run "netwright share 3000".';
      if (items.length === 0) return [html("div", { class: "card" }, emptyState("Nothing is shared", advice))];
      return items.map((share) => shareCard(share, readOnly));
    },
  );
  const heading = viewHeading("Shares", "The ports that are shared, with each guest's link and visits.");
  return {
    element: html("div", { class: "stack" }, heading, panel.element),
    update(overview, changed) {
      readOnly = overview.readOnly !== undefined;
      // A reading asks each share's transport.
      if (changed) void panel.load();
      else panel.pollGently();
    },
  };
}

import type { Browser } from "../paired-browsers.js";
import { Dialog } from "./dialog.js";
import { button, type Child, html } from "./dom.js";
import { badge, moment, problem, table } from "./parts.js";
import { act, keepSession, read } from "./server.js";

async function signOutHere(): Promise<void> {
  // The secret is forgotten here even when the server cannot be told.
  await act("unpair").catch(() => undefined);
  document.querySelector("dialog")?.close();
  keepSession(undefined);
}

/** Who is signed in, here and in other browsers. */
export async function openAccount(dialog = new Dialog()): Promise<void> {
  const title = "Signed-in browsers";
  const signOut = button({}, signOutHere, "Sign out");
  const askToSignOut = ({ id, name, device }: Browser): void =>
    dialog.ask({
      title: `Sign out ${device}${name ? ` (${name})` : ""}`,
      body: [html("p", {}, "That browser will need a new code from the server.")],
      label: "Sign it out",
      act: () => act("unpair", { id }).then(() => undefined),
    });
  const remember = (): Promise<void> =>
    act("remember").then(
      () => openAccount(dialog),
      (error: unknown) => dialog.show(title, [problem(error)], signOut),
    );
  dialog.show(title, [], signOut);
  try {
    const { items, own } = await read("browsers");
    const rowOf = (browser: Browser): Child[] => [
      html(
        "div",
        {},
        html("strong", {}, browser.name ?? "No name"),
        html("small", {}, `${browser.device}, from ${browser.address}`),
      ),
      html(
        "div",
        {},
        "Until ",
        moment(browser.expiresAt),
        html("small", {}, browser.remembered ? "Remembered" : "Or until a restart"),
      ),
      browser.id === own ? badge("low", "this browser") : button({}, () => askToSignOut(browser), "Sign it out…"),
    ];
    const isRemembered = items.some(({ id, remembered }) => id === own && remembered);
    const advice = 'The journal has the name that was given to "netwright console --as NAME".';
    dialog.show(
      title,
      [
        html("div", { class: "card flush" }, table("browsers", ["Who", "Signed in", "Action"], items.map(rowOf))),
        html("small", {}, advice),
      ],
      !isRemembered && button({}, remember, "Remember this browser"),
      signOut,
    );
  } catch (error) {
    dialog.show(title, [problem(error)], signOut);
  }
}

import { html, show } from "./dom.js";
import { problem } from "./parts.js";
import { act, keepSession } from "./server.js";

export async function pair(code: string, remember = false): Promise<void> {
  keepSession((await act("pair", { code, remember })).session);
}

export function brand(): HTMLElement {
  return html(
    "span",
    { class: "brand" },
    html("img", { src: "console/icon.svg", alt: "" }),
    html("span", {}, "netwright"),
  );
}

/** `failure` is why the code in a link was not taken. */
export function showPairForm(failure?: unknown): void {
  const field = html("input", { id: "code", required: "", autocomplete: "off", spellcheck: "false", maxlength: 100 });
  field.placeholder = "XXXX-XXXX-XXXX";
  const remember = html("input", { type: "checkbox" });
  const said = html("div", {}, failure !== undefined && problem(failure));
  const form = html(
    "form",
    { class: "card stack" },
    html("h1", {}, "Pair this browser"),
    html(
      "p",
      {},
      "Run ",
      html("code", {}, "netwright console"),
      " on the server, then open its link or enter its code.",
    ),
    html("label", { for: "code" }, "Pairing code", field),
    html("label", { class: "option" }, remember, "Remember this browser for 30 days"),
    said,
    html("button", { class: "primary" }, "Pair"),
    html(
      "small",
      {},
      "A paired browser can approve and undo changes. Unless it is remembered, that ends after 12 hours, or when the server restarts.",
    ),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    pair(field.value, remember.checked).catch((error: unknown) => show(said, problem(error)));
  });
  document.title = "netwright";
  show(document.body, html("main", { class: "pairing stack" }, brand(), form));
  field.focus();
}

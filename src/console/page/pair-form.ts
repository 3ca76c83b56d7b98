import { html, show } from "./dom.js";
import { problem } from "./parts.js";
import { act, keepSession } from "./server.js";

export async function pair(code: string): Promise<void> {
  keepSession((await act("pair", { code })).session);
}

export function brand(): HTMLElement {
  return html("span", { class: "brand" }, html("img", { src: "console/icon.svg", alt: "" }), "netwright");
}

/** `failure` is why the code in a link was not taken. */
export function showPairForm(failure?: unknown): void {
  const field = html("input", { id: "code", required: "", autocomplete: "off", spellcheck: "false", maxlength: 100 });
  field.placeholder = "XXXX-XXXX-XXXX";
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
    said,
    html("button", { class: "primary" }, "Pair"),
    html("small", {}, "A paired browser can approve and undo changes for 12 hours, or until the server restarts."),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    pair(field.value).catch((error: unknown) => show(said, problem(error)));
  });
  document.title = "netwright";
  show(document.body, html("main", { class: "pairing stack" }, brand(), form));
  field.focus();
}

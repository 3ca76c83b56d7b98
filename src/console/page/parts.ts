import { withExposure } from "../../changes/plan/exposure-text.js";
import type { Outcome, ShownChange } from "../wire.js";
import { button, type Child, html, show } from "./dom.js";
import { Refusal } from "./server.js";
import { momentOf, withLocalTimes } from "./wording.js";

export type Tone = "high" | "medium" | "low" | "good" | "plain";

export function badge(tone: Tone, text: string): HTMLElement {
  return html("span", { class: `badge ${tone}` }, text);
}

export function notice(tone: Tone, lead: string, ...rest: Child[]): HTMLElement {
  return html("p", { class: `notice ${tone}` }, html("strong", {}, lead), " ", ...rest);
}

export function emptyState(title: string, advice: string): HTMLElement {
  return html("div", { class: "empty" }, html("strong", {}, title), html("p", {}, advice));
}

export function moment(iso: string): HTMLElement {
  return html("time", { datetime: iso, title: iso }, momentOf(iso));
}

export function viewHeading(title: string, about: string, ...controls: Child[]): HTMLElement {
  const words = html("div", {}, html("h1", { tabindex: -1 }, title), html("p", {}, about));
  return html("div", { class: "heading" }, words, html("div", { class: "controls" }, ...controls));
}

/** `onChange` is called on Enter, on leaving the field, and when it is emptied. */
export function searchField(label: string, onChange: () => void): HTMLInputElement {
  const field = html("input", { type: "search", placeholder: label, "aria-label": label, autocapitalize: "off" });
  field.addEventListener("change", onChange);
  field.addEventListener("input", () => field.value === "" && onChange());
  return field;
}

/** `names` maps each value to its words. */
export function choiceField(label: string, names: Record<string, string>, onChange: () => void): HTMLSelectElement {
  const options = Object.entries({ "": `Any ${label.toLowerCase()}`, ...names }).map(([value, name]) =>
    html("option", { value }, name),
  );
  const field = html("select", { "aria-label": label }, ...options);
  field.addEventListener("change", onChange);
  return field;
}

/** Name and value pairs. One without a value is left out. */
export function facts(pairs: [name: string, value: Child][]): HTMLElement {
  const shown = pairs.flatMap(([name, value]) => (value ? [html("dt", {}, name), html("dd", {}, value)] : []));
  return html("dl", { class: "facts" }, ...shown);
}

/** `kind` is the class by which the styles lay a row out on a phone. */
export function table(kind: string, columns: string[], rows: Child[][]): HTMLElement {
  const cells = (row: Child[]): HTMLElement[] =>
    row.map((cell, index) => html("td", { "data-column": columns[index] }, cell));
  return html(
    "table",
    { class: kind },
    html("thead", {}, html("tr", {}, ...columns.map((column) => html("th", { scope: "col" }, column)))),
    html("tbody", {}, ...rows.map((row) => html("tr", {}, ...cells(row)))),
  );
}

/** The text of a row that opens its details. */
export function opener(key: string, open: () => unknown, ...label: Child[]): HTMLElement {
  return button({ class: "link", "data-key": key }, open, ...label);
}

const LINE_KINDS: Record<string, string> = {
  "+": "added",
  "-": "removed",
  "~": "altered",
  "=": "object",
  "@": "place",
};

function diffBlock(diff: string): HTMLElement {
  const lines = diff.split("\n").map((line) => html("span", { class: LINE_KINDS[line.charAt(0)] }, `${line}\n`));
  return html("pre", { class: "diff" }, ...lines);
}

function noteList(notes: readonly string[]): Child {
  return (
    notes.length > 0 && html("ul", { class: "notes" }, ...notes.map((note) => html("li", {}, withLocalTimes(note))))
  );
}

/** The caller's own words, set apart so that they cannot pass for netwright's. */
export function quotation(reason: string | undefined): Child {
  if (!reason) return undefined;
  const words = html("blockquote", {}, reason.replace(/\s+/g, " "));
  return html("figure", { class: "reason" }, html("figcaption", {}, "The reason given"), words);
}

/** The clipboard's API needs HTTPS or localhost. Elsewhere the text is selected, and copied the old way. */
export function copyable(text: string): HTMLElement {
  const shown = html("code", { tabindex: 0, "data-key": "secret" }, text);
  const copy = async (): Promise<void> => {
    getSelection()?.selectAllChildren(shown);
    const copied = isSecureContext
      ? await navigator.clipboard.writeText(text).then(
          () => true,
          () => false,
        )
      : document.execCommand("copy");
    show(control, copied ? "Copied" : "Selected");
  };
  const control = button({}, copy, "Copy");
  return html("div", { class: "copyable" }, shown, control);
}

/** What a person weighs before a change: its risks, its warnings and its diff. */
export function changeBody(change: ShownChange): Child[] {
  const risks = (change.risks ?? []).map((risk) => notice("medium", "Risk", withLocalTimes(risk)));
  return [
    ...risks,
    noteList(change.warnings ?? []),
    quotation(change.reason),
    change.diff && diffBlock(withExposure(change.diff, change.exposure)),
  ];
}

/** `done` is the word for success: "Applied". Warnings that `planned` had are not repeated. */
export function outcomeNotices(done: string, outcome: Outcome, planned: ShownChange): Child[] {
  if (!outcome.applied) return [notice("plain", "No change needed.", "Everything is already as asked.")];
  const first =
    outcome.live === false
      ? notice("medium", `${done}, but not live yet.`, "The running system does not show it.")
      : notice("good", `${done}.`);
  return [first, noteList((outcome.warnings ?? []).filter((warning) => !planned.warnings?.includes(warning)))];
}

export function problem(error: unknown): HTMLElement {
  const { message, hint, diff } = error instanceof Refusal ? error : new Refusal({ message: String(error) });
  return html(
    "div",
    { class: "stack", role: "alert" },
    notice("high", withLocalTimes(message), hint),
    diff && diffBlock(diff),
  );
}

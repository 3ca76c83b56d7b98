import { structuredPatch } from "diff";
import { stringify } from "yaml";
import { maskSecrets } from "../../secrets/mask.js";
import { scrubbedJson } from "../../secrets/scrub.js";
import { type AnyKind, viewOf } from "../kind.js";
import type { Step } from "../step.js";
import { ROWS_FOR_A_PERSON, showExposure, type ExposureDiff } from "./exposure-diff.js";
import { withExposure } from "./exposure-text.js";

export function redacted(kind: AnyKind, state: unknown): unknown {
  const view = viewOf(kind, state);
  return view !== null && kind.redact ? kind.redact(view) : view;
}

function asText(masked: unknown): string {
  if (masked === null) return "";
  // Scrubbed before it becomes YAML, whose quoting and folding would disguise a secret.
  const plain: unknown = JSON.parse(scrubbedJson(masked));
  if (typeof plain === "string") return plain.replace(/\r\n/g, "\n").replace(/(?<!\n)$/, "\n");
  return stringify(plain, { lineWidth: 0, sortMapEntries: true });
}

export function changedLines(before: string, after: string): string[] {
  const patch = structuredPatch("", "", before, after, "", "", { context: 3, maxEditLength: 2000 });
  const marked = (mark: string, text: string): string[] =>
    text
      .split("\n")
      .slice(0, -1)
      .map((line) => mark + line);
  if (!patch) return [...marked("-", before), ...marked("+", after)];
  if (patch.hunks.length === 0) return ["(only masked values, order or line ends differ)"];
  return patch.hunks.flatMap((hunk) => (hunk.oldStart > 1 ? [`@@ line ${hunk.oldStart}`, ...hunk.lines] : hunk.lines));
}

/** What the steps change, with secrets masked, under one heading an object. */
export function diffOf(steps: readonly Step[]): string {
  return steps
    .flatMap(({ kind, ref, before, after }) => {
      const verb = kind.type === "action" ? "run" : before === null ? "add" : after === null ? "remove" : "change";
      const [earlier, later] = [redacted(kind, before), redacted(kind, after)];
      const lines = changedLines(asText(maskSecrets(earlier)), asText(maskSecrets(later, earlier ?? undefined)));
      return [`=== ${verb} ${kind.label(ref)}`, ...lines];
    })
    .join("\n");
}

/** For a person: the change of the map, the diff, and what else the plan has worked out, such as the access gained. */
export function diffWithDetails(change: { diff: string; details: object; exposure?: ExposureDiff }): string {
  const { diff, details, exposure } = change;
  const shown = withExposure(diff, showExposure(exposure, ROWS_FOR_A_PERSON));
  return Object.keys(details).length > 0
    ? `${shown}\n=== effects\n${asText(details).trimEnd().replace(/^/gm, " ")}`
    : shown;
}

/** The start of a long text, saying how much is left out. */
export function clip(text: string, bytes: number): string {
  if (Buffer.byteLength(text) <= bytes) return text;
  const start = Buffer.from(text)
    .toString("utf8", 0, bytes)
    .replace(/\ufffd$/, "");
  return `${start}\n… ${text.length - start.length} more characters are not shown`;
}

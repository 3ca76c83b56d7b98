import { isRecord } from "../data.js";
import { hang } from "../lines.js";
import { isFilled } from "../plain-data.js";
import { quote } from "../quote.js";

/** The file's habits: how far a map is indented under its key, and how far a list. */
export interface Indents {
  map: string;
  list: string;
}

// Only shapes known to be strings in YAML 1.1 too go unquoted: Go reads `on`, `1:30` and `0755` as other types.
const PLAIN = /^(?:(?:[\p{L}/_]|\.\.?\/)[\p{L}\p{M}\p{N}_./@+=:\\ -]*|\d+(?:\.\d+){3}(?:[:/]\d+)?|\d+(?:ms|[smh]))$/u;
const MISREAD = /^(?:y|n|yes|no|on|off|true|false|null|_[\d_.].*)$|: |[: ]$/i;

export function flowText(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(flowText).join(", ")}]`;
  if (isRecord(value)) {
    const pairs = Object.entries(value).map(([key, item]) => flowPair(key, item));
    return pairs.length > 0 ? `{ ${pairs.join(", ")} }` : "{}";
  }
  // Older Go readers refuse a colon in a plain scalar between brackets.
  return typeof value === "string" && value.includes(":") ? quote(value) : scalarText(value);
}

export function flowPair(key: string, value: unknown): string {
  return `${flowText(key)}: ${flowText(value)}`;
}

function scalarText(value: unknown): string {
  if (typeof value !== "string") return JSON.stringify(value);
  return PLAIN.test(value) && !MISREAD.test(value) ? value : quote(value);
}

/** Block style, starting at column 0, without a final line break. */
export function blockText(value: unknown, indents: Indents): string {
  if (!isFilled(value)) return scalarText(value);
  if (Array.isArray(value)) return value.map((item) => `- ${hang(blockText(item, indents), "  ")}`).join("\n");
  return Object.entries(isRecord(value) ? value : {})
    .map(([key, item]) => `${scalarText(key)}:${afterKey(item, indents)}`)
    .join("\n");
}

/** What follows the colon of a key at column 0. */
export function afterKey(value: unknown, indents: Indents): string {
  const text = blockText(value, indents);
  return isFilled(value) ? hang(`\n${text}`, Array.isArray(value) ? indents.list : indents.map) : ` ${text}`;
}

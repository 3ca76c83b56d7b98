import { type DataPath, isRecord } from "../data.js";
import { isFilled } from "../plain-data.js";
import { quote } from "../quote.js";

function keyText(path: DataPath): string {
  const keys = path.filter((key) => typeof key === "string");
  return keys.map((key) => (/^[\w-]+$/.test(key) ? key : quote(key))).join(".");
}

export function inlineText(value: unknown): string {
  if (typeof value === "string") return quote(value);
  if (Array.isArray(value)) return `[${value.map(inlineText).join(", ")}]`;
  if (isRecord(value)) return isFilled(value) ? `{ ${dottedPairs([], value).join(", ")} }` : "{}";
  // Written with all its digits, such a number would be an integer that overflows.
  const isHuge = typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return isHuge ? value.toExponential() : JSON.stringify(value);
}

export function inlinePair(path: DataPath, value: unknown): string {
  return `${keyText(path)} = ${inlineText(value)}`;
}

function dottedPairs(path: DataPath, value: unknown): string[] {
  if (!isRecord(value) || (path.length > 0 && !isFilled(value))) return [inlinePair(path, value)];
  return Object.entries(value).flatMap(([key, item]) => dottedPairs([...path, key], item));
}

/** One `a.b = value` line for each value. */
export function pairLines(path: DataPath, value: unknown, indent: string): string {
  return dottedPairs(path, value)
    .map((pair) => `${indent}${pair}\n`)
    .join("");
}

/** One item of an array of tables. */
export function tableLines(path: DataPath, value: unknown, indents = { header: "", pairs: "" }): string {
  return `${indents.header}[[${keyText(path)}]]\n${pairLines([], value, indents.pairs)}`;
}

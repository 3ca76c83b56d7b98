import { clip } from "../changes/plan/diff.js";
import { Failure } from "../errors.js";
import { isRecord } from "../formats/data.js";
import { LIMITS } from "../limits.js";
import { scrubbedJson, scrubText } from "../secrets/scrub.js";

export interface ToolResult {
  /** Compact JSON, scrubbed, within the size limit. */
  text: string;
  failure?: Failure;
}

const toText = (value: unknown): string => scrubbedJson(value, { reveal: true });
const fits = (text: string): boolean => Buffer.byteLength(text) <= LIMITS.resultBytes;

function shorten(value: unknown, bytes: number): unknown {
  if (typeof value === "string") return clip(scrubText(value), bytes);
  if (Buffer.byteLength(toText(value)) <= bytes) return value;
  if (!Array.isArray(value)) return "(too large to show)";
  const shown = value.slice(0, 5).map((item) => shorten(item, bytes / 5));
  return value.length > 5 ? [...shown, `… and ${value.length - 5} more`] : shown;
}

/** The outcome of a write must reach the caller whatever its size, so its long fields are cut, and say so. */
function fitted(fields: object, wrap: (fields: object) => object): string {
  let text = toText(wrap(fields));
  for (let bytes = 16_000; !fits(text) && bytes > 50; bytes /= 2) {
    const cut = Object.entries(fields).map(([key, value]) => [
      key,
      value === undefined ? value : shorten(value, bytes),
    ]);
    text = toText(wrap(Object.fromEntries(cut)));
  }
  return text;
}

export function errorResult(failure: Failure): ToolResult {
  const { code, message, hint, details } = failure;
  return { text: fitted({ code, message, hint, ...details }, (error) => ({ error })), failure };
}

export function successResult(value: object): ToolResult {
  if (isRecord(value) && "diff" in value && "summary" in value) return { text: fitted(value, (fields) => fields) };
  const text = toText(value);
  if (fits(text)) return { text };
  const message = `The result has ${Buffer.byteLength(text)} bytes; the limit is ${LIMITS.resultBytes}.`;
  return errorResult(new Failure("too_large", message, "Ask for less: a filter, a lower limit or one section."));
}

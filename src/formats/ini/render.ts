import { Failure } from "../../errors.js";
import { type DataPath, describePath, isRecord } from "../data.js";

const LINE_BREAK = /[\n\r\0\u0085\u2028\u2029]/;
const BAD_SECTION_NAME = /^$|\]/;
const BAD_KEY = /^$|^[[;#]|=/;

function refuse(file: string, path: DataPath, reason: string): Failure {
  return new Failure("invalid_input", `${file}: ${JSON.stringify(describePath(path))} cannot be written: ${reason}.`);
}

/** The value as INI reads it back: numbers and booleans become text. `path` leads to the file, a section or a key. */
export function iniValue(file: string, path: DataPath, value: unknown): unknown {
  if (path.length > 2 || path.some((key) => typeof key === "number"))
    throw refuse(file, path, "INI has no lists or nesting");
  if (path.length < 2) {
    if (!isRecord(value)) throw refuse(file, path, "it must hold keys and values");
    const entries = Object.entries(value).filter(([, item]) => item !== undefined);
    return Object.fromEntries(entries.map(([key, item]) => [key, iniValue(file, [...path, key], item)]));
  }
  if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") return String(value);
  throw refuse(file, path, "an INI value is text, a number or a boolean");
}

/** INI has no quotes or escapes, so text that would be read as something else is refused. */
function literal(file: string, path: DataPath, text: string, reserved?: RegExp): string {
  if (LINE_BREAK.test(text)) throw refuse(file, path, "INI cannot hold a line break");
  if (text !== text.trim()) throw refuse(file, path, "INI drops white space at the start and end");
  if (reserved?.test(text)) throw refuse(file, path, "the name is empty or holds a character that INI reserves");
  return text;
}

export function valueText(file: string, path: DataPath, value: unknown): string {
  return literal(file, path, String(value));
}

export function pairLines(
  file: string,
  name: string,
  values: unknown,
  style: { indent: string; separator: string },
): string {
  return Object.entries(isRecord(values) ? values : {})
    .map(([key, value]) => {
      const line = literal(file, [name, key], key, BAD_KEY) + style.separator + valueText(file, [name, key], value);
      return `${style.indent}${line.trimEnd()}\n`;
    })
    .join("");
}

export function headerLine(file: string, name: string): string {
  return `[${literal(file, [name], name, BAD_SECTION_NAME)}]\n`;
}

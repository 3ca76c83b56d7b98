import { parse, TomlError } from "smol-toml";
import { Failure } from "../../errors.js";
import { LIMITS } from "../../limits.js";
import { isRecord } from "../data.js";
import { tooDeep } from "../plain-data.js";
import { lineAt, lookalikeIn } from "../text.js";

/** Dates become their text and huge integers the nearest number, so that the data is what JSON can hold. */
function toJsonData(value: unknown, file: string, depth: number): unknown {
  if (depth > LIMITS.nesting) throw tooDeep(file);
  if (typeof value === "bigint") return Number(value);
  if (value instanceof Date) return value.toISOString();
  if (Array.isArray(value)) return value.map((item) => toJsonData(item, file, depth + 1));
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, toJsonData(item, file, depth + 1)]));
}

const DEEP_KEY = new RegExp(`^[ \\t[]*(?:[\\w-]+[ \\t]*\\.[ \\t]*){${LIMITS.nesting + 1}}`, "m");

/** The library limits the depth of brackets only, and would first build a table for each part of a dotted key. */
function refuseDeepKey(text: string, file: string): void {
  const at = text.search(DEEP_KEY);
  // After triple quotes, such a line may be part of a string.
  if (at !== -1 && !/"""|'''/.test(text.slice(0, at))) throw tooDeep(`${file}:${lineAt(text, at)}`);
}

export function tomlData(text: string, file: string): unknown {
  refuseDeepKey(text, file);
  try {
    return toJsonData(parse(text, { maxDepth: LIMITS.nesting, integersAsBigInt: "asNeeded" }), file, 0);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message is an excerpt of the file, which may hold secrets.
    const reason = /^Invalid TOML document: (.*?)\.?$/m.exec(error.message)?.[1] ?? "syntax error";
    if (reason.includes("excessively nested")) throw tooDeep(`${file}:${error.line}`);
    const hint = reason.includes("escape") ? "Put a Windows path in single quotes." : undefined;
    throw new Failure(
      "invalid_input",
      `${file}:${error.line}: not valid TOML: ${lookalikeIn(text, error.line) ?? reason}.`,
      hint,
    );
  }
}

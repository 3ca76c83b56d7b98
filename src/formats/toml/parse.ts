import { parse, TomlError } from "smol-toml";
import { Failure } from "../../errors.js";
import { LIMITS } from "../../limits.js";
import { isRecord } from "../data.js";
import { tooDeep } from "../plain-data.js";

/** Dates become their text and huge integers the nearest number, so that the data is what JSON can hold. */
function toJsonData(value: unknown, file: string, depth: number): unknown {
  if (depth > LIMITS.nesting) throw tooDeep(file);
  if (typeof value === "bigint") return Number(value);
  if (value instanceof Date) return value.toISOString();
  if (Array.isArray(value)) return value.map((item) => toJsonData(item, file, depth + 1));
  if (!isRecord(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, toJsonData(item, file, depth + 1)]));
}

export function tomlData(text: string, file: string): unknown {
  try {
    return toJsonData(parse(text, { maxDepth: LIMITS.nesting, integersAsBigInt: "asNeeded" }), file, 0);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message is an excerpt of the file, which may hold secrets.
    const reason = /^Invalid TOML document: (.*?)\.?$/m.exec(error.message)?.[1] ?? "syntax error";
    if (reason.includes("excessively nested")) throw tooDeep(`${file}:${error.line}`);
    const hint = reason.includes("escape") ? "Put a Windows path in single quotes." : undefined;
    throw new Failure("invalid_input", `${file}:${error.line}: not valid TOML: ${reason}.`, hint);
  }
}

import { z } from "zod";
import { Failure } from "../errors.js";
import { LIMITS } from "../limits.js";
import { isRecord, jsonIn } from "./data.js";
import { bareSchema, childSchema, shapeOf } from "./schema-shape.js";
import { problemsOf } from "./validation.js";

type Schema = z.core.$ZodType | undefined;

function fromJson(text: string): unknown {
  const json = jsonIn(text);
  return json === undefined ? text : json;
}

/** Reads a value that is of the wrong JSON type but can mean only one thing. */
function coerce(bare: Schema, value: unknown): unknown {
  if (bare instanceof z.ZodString && typeof value === "number") return String(value);
  if (typeof value !== "string") return value;
  if (bare instanceof z.ZodNumber) return /^\s*-?\d+(\.\d+)?\s*$/.test(value) ? Number(value) : value;
  if (bare instanceof z.ZodBoolean) return /^(true|false)$/i.test(value) ? value.toLowerCase() === "true" : value;
  if (bare instanceof z.ZodObject || bare instanceof z.ZodRecord) return fromJson(value);
  if (bare instanceof z.ZodArray) return /^\s*\[/.test(value) ? fromJson(value) : value;
  if (bare instanceof z.ZodUnion && !bare.options.some((option) => z.safeParse(option, value).success))
    return fromJson(value);
  return value;
}

function tidy(schema: Schema, given: unknown, depth: number): unknown {
  if (depth > LIMITS.nesting)
    throw new Failure("too_large", `The arguments nest deeper than ${LIMITS.nesting} levels.`);
  const value = coerce(bareSchema(schema), given);
  if (Array.isArray(value)) {
    if (value.length > LIMITS.listArgumentItems) {
      throw new Failure("too_large", `A list has ${value.length} items; the limit is ${LIMITS.listArgumentItems}.`);
    }
    return value.map((item, index) => tidy(childSchema(schema, index), item, depth + 1));
  }
  if (!isRecord(value)) return value;
  const known = Object.keys(shapeOf(schema) ?? {});
  const entries = Object.entries(value).flatMap(([key, item]): [string, unknown][] => {
    const spelt = known.includes(key)
      ? key
      : known.find((name) => name.toLowerCase() === key.replaceAll("_", "").toLowerCase());
    const name = spelt !== undefined && !Object.hasOwn(value, spelt) ? spelt : key;
    const child = childSchema(schema, name);
    // Some models send null for every argument that they mean to leave out.
    const absent = item === null && known.includes(name) && child !== undefined && !z.safeParse(child, null).success;
    return absent ? [] : [[name, tidy(child, item, depth + 1)]];
  });
  return Object.fromEntries(entries);
}

/** Understands `dry_run`, `"4000"`, `"false"` and an object sent as a JSON string. */
export function tidyArguments(schema: z.ZodType, args: unknown): Record<string, unknown> {
  const tidied = tidy(schema, args ?? {}, 0);
  if (!isRecord(tidied)) throw new Failure("invalid_input", "The arguments must be a JSON object.");
  return tidied;
}

export function checkArguments<T>(schema: z.ZodType<T>, args: unknown): T {
  const result = schema.safeParse(args);
  if (result.success) return result.data;
  const problems = problemsOf(schema, args, result.error, "argument").slice(0, 8);
  throw new Failure("invalid_input", problems.map(({ message }) => message).join(" "));
}

export function parseArguments<T>(schema: z.ZodType<T>, args: unknown): T {
  return checkArguments(schema, tidyArguments(schema, args));
}

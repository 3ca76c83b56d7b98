import { distance } from "fastest-levenshtein";
import type { z } from "zod";
import { Failure } from "../errors.js";
import { type DataPath, describePath, valueAt } from "./data.js";
import type { ParsedDocument } from "./format.js";
import { childSchema, shapeOf } from "./schema-shape.js";

const lettersOf = (word: string): string => Array.from(word).toSorted().join("");

/** A typing error, the same letters in another order, or a longer or shorter form: "hostname" for "host". */
function isClose(a: string, b: string, gap: number): boolean {
  const [shorter, longer] = a.length < b.length ? [a, b] : [b, a];
  if (gap <= longer.length / 3 || (a.length === b.length && lettersOf(a) === lettersOf(b))) return true;
  return shorter.length >= 4 && (longer.startsWith(shorter) || longer.endsWith(shorter));
}

/**
 * The known name that was most likely meant. Undefined when none is close, since a wrong guess is followed too. A name
 * that differs by `slack` letters counts as close, however short it is.
 */
export function nearest(word: string, known: readonly string[], slack = 0): string | undefined {
  const sought = word.slice(0, 200).toLowerCase();
  let best: { name: string; gap: number } | undefined;
  for (const name of known) {
    const gap = distance(sought, name.toLowerCase());
    if (gap < (best?.gap ?? Infinity) && (gap <= slack || isClose(sought, name.toLowerCase(), gap)))
      best = { name, gap };
  }
  return best?.name;
}

/** The end of a sentence about an unknown name. */
export const didYouMean = (guess: string | undefined): string => (guess ? `; did you mean "${guess}"?` : ".");

export interface Problem {
  path: DataPath;
  message: string;
  /** What sort of problem it is: "unknown_key", "required", zod's own code, or the `params.code` of a refinement. */
  code?: string;
}

export interface Verdict {
  valid: boolean;
  errors: string[];
  warnings: string[];
}

/** A problem in another program's file: an error when that program would refuse the file. */
export interface Fault extends Problem {
  level: "error" | "warning";
}

const MOST_KEYS_LISTED = 20;

/** The end of the sentence about an unknown key. */
function adviceOn(key: string, known: readonly string[]): string {
  const guess = nearest(key, known);
  const canList = known.length > 0 && known.length <= MOST_KEYS_LISTED;
  return !guess && canList ? `; the known ones are ${known.join(", ")}.` : didYouMean(guess);
}

/** Zod's issues in words that name the fix. `noun` is what a key is called here: "argument", "key". */
export function problemsOf(schema: z.ZodType, data: unknown, error: z.ZodError, noun: string): Problem[] {
  return error.issues.flatMap((issue): Problem[] => {
    const whole = issue.path.filter((key) => typeof key !== "symbol");
    // Where one value may stand for a list of one, the issue is about an item that was never written.
    const path = whole.at(-1) === 0 && !Array.isArray(valueAt(data, whole.slice(0, -1))) ? whole.slice(0, -1) : whole;
    if (issue.code === "unrecognized_keys") {
      const known = Object.keys(shapeOf(path.reduce<z.core.$ZodType | undefined>(childSchema, schema)) ?? {});
      return issue.keys.slice(0, 5).map((key) => {
        const advice = adviceOn(key, known);
        // Without a space after its colon, `{apiKey:VALUE}` is one key, and the value may be a secret.
        const shown = key.replace(/(?<=[:= ]).{6,}/s, "…");
        const message = `Unknown ${noun} "${describePath([...path, shown])}"${advice}`;
        return { path: [...path, key], message, code: "unknown_key" };
      });
    }
    const place = describePath(path);
    if (place && issue.code !== "custom" && valueAt(data, path) === undefined) {
      return [{ path, message: `"${place}" is required.`, code: "required" }];
    }
    const reason = issue.message.replace(/^Invalid input: /, "").replace(/(?<![.?])$/, ".");
    const code = issue.code === "custom" ? String(issue.params?.code ?? issue.code) : issue.code;
    return [{ path, message: place ? `"${place}": ${reason}` : reason, code }];
  });
}

/** Checks the part of a parsed file at `at` against a schema. The error gives file and line. */
export function validateDocument<T>(
  schema: z.ZodType<T>,
  document: ParsedDocument,
  file: string,
  at: DataPath = [],
): T {
  const data = valueAt(document.data, at) ?? {};
  const result = schema.safeParse(data);
  if (result.success) return result.data;
  const within = at.length > 0 ? `in ${describePath(at)}: ` : "";
  const lines = problemsOf(schema, data, result.error, "key")
    .slice(0, 5)
    .map(({ path, message }) => `${file}:${document.lineOf([...at, ...path])}: ${within}${message}`);
  throw new Failure("invalid_input", lines.join(" "));
}

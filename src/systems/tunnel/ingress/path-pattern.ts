import { RE2JS } from "re2js";
import { Failure, messageOf } from "../../../errors.js";

const PREFIX_END = "(/|$)";
const LONGEST = 2000;
const LARGEST_PROGRAM = 10_000;
const LITERAL = /^(?:[^\\.+*?()|[\]{}^$]|\\[^\w\s])*/;

const compiled = new Map<string, RE2JS | string>();

/** The expression, or why Go would not compile it. */
function compile(pattern: string): RE2JS | string {
  let result = compiled.get(pattern);
  if (result !== undefined) return result;
  try {
    result = RE2JS.compile(pattern);
  } catch (error) {
    result = messageOf(error);
  }
  if (compiled.size >= 10_000) compiled.clear();
  compiled.set(pattern, result);
  return result;
}

export function patternError(pattern: string): string | undefined {
  const result = compile(pattern);
  return typeof result === "string" ? result : undefined;
}

/** As in cloudflared, the expression may match anywhere in the path. */
export function matchesPath(pattern: string, path: string): boolean {
  if (pattern === "") return true;
  const result = compile(pattern);
  return typeof result !== "string" && result.matcher(path).find();
}

/** Percent-decoding as Go does it; undefined for a broken escape. */
export function decodePath(path: string): string | undefined {
  if (/%(?![\da-f]{2})/i.test(path)) return undefined;
  return path.replace(/(%[\da-f]{2})+/gi, (run) => Buffer.from(run.replaceAll("%", ""), "hex").toString());
}

function prefixPattern(prefix: string): string {
  return prefix === "" ? "" : `^${prefix.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&")}${PREFIX_END}`;
}

/** The expression for a path and all below it; undefined when the text is not a plain path. */
export function patternForPrefix(path: string): string | undefined {
  const decoded = path.length <= LONGEST && /^\/[^*?#]*$/.test(path) ? decodePath(path) : undefined;
  return decoded === undefined || /\p{Cc}/u.test(decoded) ? undefined : prefixPattern(decoded.replace(/\/+$/, ""));
}

/** The expression of a new rule. */
export function parsePattern({ path, pathRegex }: { path?: string; pathRegex?: string }): string {
  if (path !== undefined && pathRegex !== undefined) {
    throw new Failure("invalid_input", 'Give "path" or "pathRegex", not both.');
  }
  if (pathRegex !== undefined) {
    if (pathRegex.length > LONGEST) throw new Failure("too_large", `"pathRegex" is over ${LONGEST} characters.`);
    const expression = compile(pathRegex);
    if (typeof expression === "string")
      throw new Failure("invalid_input", `"pathRegex" is not an RE2 expression: ${expression}.`);
    // Counted repeats expand, and matching costs the program's size for each character of a path.
    if (expression.programSize() > LARGEST_PROGRAM)
      throw new Failure("too_large", `"pathRegex" expands to more than ${LARGEST_PROGRAM} instructions.`);
    return pathRegex;
  }
  const pattern = patternForPrefix(path || "/");
  if (pattern !== undefined) return pattern;
  const message = '"path" must be a plain prefix that starts with "/", without *, ?, # or a broken % escape.';
  throw new Failure("invalid_input", message, '"/api" already covers all below it. For an expression, use pathRegex.');
}

/** The literal text that every match starts with, and what follows it in the expression. */
export function literalStart(pattern: string): { anchored: boolean; literal: string; rest: string } {
  const anchored = pattern.startsWith("^");
  const body = pattern.slice(anchored ? 1 : 0);
  const source = LITERAL.exec(body)?.[0] ?? "";
  const rest = body.slice(source.length);
  const literal = source.replace(/\\(.)/g, "$1");
  // In "^/a|/b" neither the anchor nor the text holds for every match.
  if (hasTopLevelChoice(rest)) return { anchored: false, literal: "", rest: pattern };
  return { anchored, literal: /^[*?{]/.test(rest) ? literal.slice(0, -1) : literal, rest };
}

function hasTopLevelChoice(pattern: string): boolean {
  let depth = 0;
  for (const character of pattern.replace(/\\.|\[\^?\]?(\\.|[^\]\\])*\]?/g, "")) {
    if (character === "|" && depth === 0) return true;
    depth += Number(character === "(") - Number(character === ")");
  }
  return false;
}

/** The prefix that an expression stands for, if it is one that `patternForPrefix` makes. */
export function prefixOf(pattern: string): string | undefined {
  const { literal } = literalStart(pattern);
  return literal !== "" && patternForPrefix(literal) === pattern ? literal : undefined;
}

/** Whether `outer` is sure to match every path that `inner` does. False where that cannot be told cheaply. */
export function pathCovers(outer: string, inner: string): boolean {
  if (outer === "" || outer === inner) return true;
  const { anchored, literal, rest } = literalStart(inner || "^/");
  if (anchored && rest === "$") return matchesPath(outer, literal);
  const prefix = prefixOf(outer);
  if (prefix !== undefined) {
    return anchored && (rest === PREFIX_END ? `${literal}/` : literal).startsWith(`${prefix}/`);
  }
  // A match that does not look at what follows it survives any continuation.
  const openEnded = outer.replace(/\.\*\$$/, "");
  if (/\$|\\[zbB]/.test(openEnded)) return false;
  if (anchored) return matchesPath(openEnded, literal);
  return matchesPath(openEnded, "/") || (!/\^|\\A/.test(openEnded) && matchesPath(openEnded, literal));
}

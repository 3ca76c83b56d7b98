import type { Failure } from "../../../../errors.js";
import { LIMITS } from "../../../../limits.js";

/** A variable's `name` is "." for the current value, and "$" for the root. */
export type Expression =
  | { kind: "literal"; value: string | number | boolean | undefined }
  | { kind: "variable"; name: string }
  | { kind: "field"; of: Expression; fields: string[] }
  | { kind: "call"; name: string; args: Expression[] };

export interface Pipeline {
  /** Those that take its value. */
  variables: string[];
  /** They exist already: `=`, not `:=`. */
  assigns?: boolean;
  expression: Expression;
}

export type Refuse = (reason: string) => Failure;

const WORD =
  /[ \t\r\n]*("(?:[^"\\\n]|\\.){0,65536}"|`[^`]*`|'(?:[^'\\\n]|\\.){1,10}'|:=|[(|,=]|\)[.\p{L}\d_]*|[-+]?\.?\d[\w.]*|[$.\p{L}_][.\p{L}\d_]*)/uy;
const SPACE = /[ \t\r\n]*?(?=[ \t\r\n]-\}\}|\}\})/y;
const ESCAPE = /\\(x[\da-f]{2}|u[\da-f]{4}|U[\da-f]{8}|[0-7]{3}|[^])/gi;
const ESCAPES = new Map(
  Object.entries({ a: "\u0007", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v", "\\": "\\", '"': '"', "'": "'" }),
);
const CONSTANTS = new Map([
  ["true", true],
  ["false", false],
  ["nil", undefined],
]);

/** The words of an action from `at` on, and where they end. */
export function readWords(text: string, at: number): { words: string[]; end: number } {
  const words: string[] = [];
  let end = at;
  WORD.lastIndex = at;
  for (let match = WORD.exec(text); match?.[1]; match = WORD.exec(text)) {
    words.push(match[1]);
    end = WORD.lastIndex;
  }
  SPACE.lastIndex = end;
  return { words, end: SPACE.test(text) ? SPACE.lastIndex : end };
}

function unquoted(word: string, refuse: Refuse): string {
  return word.slice(1, -1).replace(ESCAPE, (_all, escape: string) => {
    const code =
      escape.length === 1
        ? Number.NaN
        : /^\d/.test(escape)
          ? Number.parseInt(escape, 8)
          : Number.parseInt(escape.slice(1), 16);
    const character = code <= 0x10_ff_ff ? String.fromCodePoint(code) : ESCAPES.get(escape);
    if (character === undefined) throw refuse("a backslash starts an unknown escape");
    return character;
  });
}

function withFields(of: Expression, chain: string, refuse: Refuse): Expression {
  if (chain === "") return of;
  const fields = chain.split(".").slice(1);
  if (!chain.startsWith(".") || fields.some((field) => !/^[\p{L}_]/u.test(field)))
    throw refuse("a field's name is malformed");
  return { kind: "field", of, fields };
}

function operand(word: string, refuse: Refuse): Expression {
  if (word.startsWith("`")) return { kind: "literal", value: word.slice(1, -1) };
  if (word.startsWith('"')) return { kind: "literal", value: unquoted(word, refuse) };
  if (word.startsWith("'")) return { kind: "literal", value: unquoted(word, refuse).codePointAt(0) };
  if (CONSTANTS.has(word)) return { kind: "literal", value: CONSTANTS.get(word) };
  if (word === ".") return { kind: "variable", name: word };
  const [, sign, digits] = /^([-+]?)(\.?\d.*)/.exec(word) ?? [];
  if (digits) {
    const value = Number(digits.replaceAll("_", "").replace(/^0(?=\d+$)/, "0o"));
    if (Number.isNaN(value)) throw refuse("a number is malformed");
    return { kind: "literal", value: sign === "-" ? -value : value };
  }
  const [name = ""] = word.split(".", 1);
  const chain = word.slice(name.length);
  if (/^(\$|$)/.test(name)) return withFields({ kind: "variable", name: name || "." }, chain, refuse);
  if (!/^[\p{L}_]/u.test(name)) throw refuse(`"${name}" is out of place`);
  return withFields({ kind: "call", name, args: [] }, chain, refuse);
}

/** Reads commands up to a closing parenthesis, or all of them. `words` is reversed, so that the next is the last. */
function commands(words: string[], refuse: Refuse, depth: number): Expression {
  let piped: Expression | undefined;
  for (let stage = depth; stage <= LIMITS.nesting; stage++) {
    const isFunction = /^[\p{L}_]/u.test(words.at(-1) ?? "");
    const operands: Expression[] = [];
    let word = words.pop();
    for (; word !== undefined && word !== "|" && !word.startsWith(")"); word = words.pop())
      operands.push(word === "(" ? commands(words, refuse, stage + 1) : operand(word, refuse));
    const [head, ...rest] = operands;
    const args = piped ? [...rest, piped] : rest;
    if (!head) throw refuse("a value is missing");
    if (isFunction && head.kind === "call") piped = { ...head, args };
    else if (args.length > 0) throw refuse("only a function takes arguments");
    else piped = head;
    if (word === "|") continue;
    if ((word !== undefined) !== depth > 0) throw refuse("its parentheses do not match");
    return withFields(piped, word?.slice(1) ?? "", refuse);
  }
  throw refuse("it is nested too deeply");
}

export function readPipeline(words: readonly string[], refuse: Refuse): Pipeline {
  const sign = words[1] === "," ? 3 : 1;
  const declares = words[0]?.startsWith("$") && (words[sign] === ":=" || words[sign] === "=");
  const variables = declares ? words.slice(0, sign).filter((word) => word !== ",") : [];
  const expression = commands(words.slice(declares ? sign + 1 : 0).toReversed(), refuse, 0);
  return { variables, assigns: declares && words[sign] === "=", expression };
}

/** The expression, and all that are inside it. */
export function everyPart(expression: Expression, found: Expression[] = []): Expression[] {
  found.push(expression);
  if (expression.kind === "field") everyPart(expression.of, found);
  if (expression.kind === "call") for (const arg of expression.args) everyPart(arg, found);
  return found;
}

import { Failure } from "../../../../errors.js";
import { lineAt } from "../../../../formats/text.js";
import { LIMITS } from "../../../../limits.js";

/** `variable` is "." for the current value, and "$" for the root. */
export type Expression =
  | { kind: "literal"; value: string | number | boolean }
  | { kind: "field"; variable: string; fields: string[] }
  | { kind: "call"; name: FunctionName; args: Expression[] };

interface Span {
  start: number;
  end: number;
}

export interface Block extends Span {
  kind: "if" | "range";
  variables: string[];
  expression: Expression;
  body: TemplateNode[];
  otherwise: TemplateNode[];
}

export type TemplateNode =
  | (Span & { kind: "text" | "comment" })
  | (Span & { kind: "print"; expression: Expression })
  | (Span & { kind: "declare"; variables: string[]; expression: Expression })
  | Block;

const FUNCTIONS = ["parseNumberRange", "parseNumberRangePair", "index", "or", "and", "not", "eq", "ne"] as const;
export type FunctionName = (typeof FUNCTIONS)[number];

const ACTION = /\{\{(-\s)?(\/\*[^]*?\*\/|(?:"(?:[^"\\\n]|\\.)*"|`[^`]*`|[^"`}])*?)(\s-)?\}\}/y;
const WORD = /"(?:[^"\\]|\\.)*"|`[^`]*`|[()|]|[^\s()|"`]+/g;
const DECLARATION = /^(\$\w*)\s*(?:,\s*(\$\w*)\s*)?:=/;
const LONGEST_ACTION = 4096;

export function templateFailure(file: string, text: string, offset: number, reason: string): Failure {
  return new Failure(
    "invalid_input",
    `${file}:${lineAt(text, offset)}: netwright cannot evaluate this template: ${reason}.`,
    `It reads .Envs, variables, if, range, ${FUNCTIONS.join(", ")}. frp evaluates templates in comments too.`,
  );
}

type Refuse = (reason: string) => Failure;

function operand(word: string, refuse: Refuse): Expression {
  if (word.startsWith("`")) return { kind: "literal", value: word.slice(1, -1) };
  if (/^("|-?\d+$|true$|false$)/.test(word)) {
    try {
      const value: unknown = JSON.parse(word);
      if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") {
        return { kind: "literal", value };
      }
    } catch {
      throw refuse("a constant is written in a form that only Go reads");
    }
  }
  const field = /^(\$\w*)?((?:\.\w+)*)$/.exec(word === "." ? "" : word);
  if (field) return { kind: "field", variable: field[1] ?? ".", fields: (field[2] ?? "").split(".").slice(1) };
  throw refuse(/^([A-Za-z]{1,24}|[|=])$/.test(word) ? `"${word}" is not supported` : "it is malformed");
}

/** Takes words up to a closing parenthesis, or all of them. */
function command(words: string[], refuse: Refuse, depth: number): Expression {
  if (depth > LIMITS.nesting) throw refuse("it is nested too deeply");
  const name = FUNCTIONS.find((known) => known === words[0]);
  if (name) words.shift();
  const args: Expression[] = [];
  let word = words.shift();
  for (; word !== undefined && word !== ")"; word = words.shift()) {
    args.push(word === "(" ? command(words, refuse, depth + 1) : operand(word, refuse));
  }
  const [only] = args;
  if ((word === ")") !== depth > 0 || !only || (!name && args.length > 1)) throw refuse("it is malformed");
  return name ? { kind: "call", name, args } : only;
}

function pipeline(code: string, refuse: Refuse): { variables: string[]; expression: Expression } {
  const [declaration = "", ...variables] = DECLARATION.exec(code) ?? [];
  const words = [...(code.slice(declaration.length).match(WORD) ?? [])];
  return { variables: variables.filter(Boolean), expression: command(words, refuse, 0) };
}

/** The part of Go's text/template that frp files use. Text spans leave out what `{{-` and `-}}` trim. */
export function parseTemplate(text: string, file: string): TemplateNode[] {
  const top: TemplateNode[] = [];
  /** `chained` is an `else if`, which ends with the block around it. */
  const open: { block: Block; into: TemplateNode[]; chained: boolean }[] = [];
  const add = (node: TemplateNode): number => (open.at(-1)?.into ?? top).push(node);
  let at = 0;
  for (let start = text.indexOf("{{"); start !== -1; start = text.indexOf("{{", at)) {
    const refuse: Refuse = (reason) => templateFailure(file, text, start, reason);
    ACTION.lastIndex = 0;
    const match = ACTION.exec(text.slice(start, start + LONGEST_ACTION));
    if (!match) throw refuse('"{{" is not closed');
    const [whole, trimsLeft, inner = "", trimsRight] = match;
    const end = start + whole.length;
    add({ kind: "text", start: at, end: trimsLeft ? at + text.slice(at, start).trimEnd().length : start });
    at = end;
    if (trimsRight) while (/[ \t\r\n]/.test(text.charAt(at))) at++;

    const code = inner.trim();
    const [, keyword, rest = ""] = /^(else\s+if|else|end|if|range)\b\s*([^]*)$/.exec(code) ?? [];
    const current = open.at(-1);
    if (code.startsWith("/*")) add({ kind: "comment", start, end });
    else if (keyword === undefined) {
      const parsed = pipeline(code, refuse);
      add({ kind: parsed.variables.length > 0 ? "declare" : "print", start, end, ...parsed });
    } else if (keyword === "end") {
      if (!current) throw refuse('"end" closes nothing');
      for (let closed = open.pop(); closed; closed = closed.chained ? open.pop() : undefined) closed.block.end = end;
    } else {
      const chained = keyword.startsWith("else");
      if (chained && !current) throw refuse('"else" is outside a block');
      if (chained && current) current.into = current.block.otherwise;
      if (keyword === "else") continue;
      if (open.length > LIMITS.nesting) throw refuse("it is nested too deeply");
      const kind = keyword === "range" ? "range" : "if";
      const block: Block = { kind, start, end, ...pipeline(rest, refuse), body: [], otherwise: [] };
      add(block);
      open.push({ block, into: block.body, chained });
    }
  }
  if (open[0]) throw templateFailure(file, text, open[0].block.start, 'its "end" is missing');
  add({ kind: "text", start: at, end: text.length });
  return top;
}

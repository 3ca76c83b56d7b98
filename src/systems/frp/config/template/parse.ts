import { Failure } from "../../../../errors.js";
import { lineAt } from "../../../../formats/text.js";
import { LIMITS } from "../../../../limits.js";
import { type Expression, type Pipeline, readPipeline, readWords, type Refuse } from "./expression.js";

interface Span {
  start: number;
  end: number;
}

export interface Block extends Span, Pipeline {
  kind: "if" | "range" | "with" | "define" | "block";
  /** For `define` and `block`. */
  name?: string;
  /** An `else if` or `else with`, which ends with the block around it. */
  chained: boolean;
  body: TemplateNode[];
  otherwise: TemplateNode[];
}

export type TemplateNode =
  | (Span & { kind: "text" | "comment" | "break" | "continue" })
  | (Span & Pipeline & { kind: "print" | "declare" })
  | (Span & Pipeline & { kind: "template"; name?: string })
  | Block;

const BLOCKS = ["if", "range", "with", "define", "block"] as const;
const NOTHING: Expression = { kind: "literal", value: undefined };
const OPENING = /\{\{(-[ \t\r\n])?/y;
const CLOSING = /([ \t\r\n]-)?\}\}/y;
const isSpace = (character: string): boolean => character !== "" && " \t\r\n".includes(character);

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

interface Action extends Span {
  /** Undefined for a comment. */
  words?: string[];
  trimsLeft: boolean;
  trimsRight: boolean;
}

function readAction(text: string, start: number, refuse: Refuse): Action {
  const [opening = "", left] = matchAt(OPENING, text, start) ?? [];
  const inside = start + opening.length;
  const isComment = text.startsWith("/*", inside);
  const { words, end } = isComment
    ? { words: undefined, end: text.indexOf("*/", inside + 2) + 2 }
    : readWords(text, inside);
  const closing = end < inside ? null : matchAt(CLOSING, text, end);
  if (!closing) throw refuse('"{{" is not closed, or holds something that Go does not read');
  return { start, end: end + closing[0].length, words, trimsLeft: Boolean(left), trimsRight: Boolean(closing[1]) };
}

/** `define`, `block` and `template` are followed by a name in quotes, and then perhaps a value. */
function readNamed([name = "", ...rest]: string[], refuse: Refuse): Pipeline & { name: string } {
  if (!/^["`]/.test(name)) throw refuse("a name in quotes is missing");
  const pipeline = rest.length > 0 ? readPipeline(rest, refuse) : { variables: [], expression: NOTHING };
  return { ...pipeline, name: name.slice(1, -1) };
}

/** Collects the actions of a template into blocks. */
class Tree {
  readonly top: TemplateNode[] = [];
  readonly open: { block: Block; into: TemplateNode[] }[] = [];

  add(node: TemplateNode): void {
    (this.open.at(-1)?.into ?? this.top).push(node);
  }

  take({ start, end, words }: Action, refuse: Refuse): void {
    if (!words) return this.add({ kind: "comment", start, end });
    const [keyword, ...rest] = words;
    const kind = BLOCKS.find((known) => known === keyword);
    if (kind) return this.#begin({ kind, start, end }, rest, refuse, false);
    if (keyword === "template") return this.add({ kind: keyword, start, end, ...readNamed(rest, refuse) });
    if (keyword === "else") return this.#otherwise({ start, end }, rest, refuse);
    if (keyword !== "end" && keyword !== "break" && keyword !== "continue") {
      const pipeline = readPipeline(words, refuse);
      return this.add({ kind: pipeline.variables.length > 0 ? "declare" : "print", start, end, ...pipeline });
    }
    if (rest.length > 0) throw refuse(`nothing may follow "${keyword}"`);
    if (keyword !== "end") {
      if (!this.open.some(({ block }) => block.kind === "range")) throw refuse(`"${keyword}" is outside a range`);
      return this.add({ kind: keyword, start, end });
    }
    if (this.open.length === 0) throw refuse('"end" closes nothing');
    for (let closed = this.open.pop(); closed; closed = closed.block.chained ? this.open.pop() : undefined)
      closed.block.end = end;
  }

  #begin(head: Span & Pick<Block, "kind">, words: string[], refuse: Refuse, chained: boolean): void {
    if (this.open.length > LIMITS.nesting) throw refuse("it is nested too deeply");
    const pipeline = (head.kind === "define" || head.kind === "block" ? readNamed : readPipeline)(words, refuse);
    const block: Block = { ...head, ...pipeline, chained, body: [], otherwise: [] };
    this.add(block);
    this.open.push({ block, into: block.body });
  }

  #otherwise(span: Span, [kind, ...words]: string[], refuse: Refuse): void {
    const current = this.open.at(-1);
    if (!current || current.into === current.block.otherwise) throw refuse('"else" belongs to no block');
    current.into = current.block.otherwise;
    if (kind === "if" || kind === "with") this.#begin({ kind, ...span }, words, refuse, true);
    else if (kind !== undefined) throw refuse('only "if" or "with" may follow "else"');
  }
}

/** Go's text/template. Text spans leave out what `{{-` and `-}}` trim. */
export function parseTemplate(text: string, file: string): TemplateNode[] {
  const refuseAt =
    (offset: number): Refuse =>
    (reason) =>
      new Failure(
        "invalid_input",
        `${file}:${lineAt(text, offset)}: not a valid template: ${reason}.`,
        'frp reads every "{{" as the start of a Go template, in comments too.',
      );
  const tree = new Tree();
  let at = 0;
  for (let start = text.indexOf("{{"); start !== -1; start = text.indexOf("{{", at)) {
    const action = readAction(text, start, refuseAt(start));
    let end = start;
    if (action.trimsLeft) while (end > at && isSpace(text.charAt(end - 1))) end--;
    tree.add({ kind: "text", start: at, end });
    tree.take(action, refuseAt(start));
    at = action.end;
    if (action.trimsRight) while (isSpace(text.charAt(at))) at++;
  }
  if (tree.open[0]) throw refuseAt(tree.open[0].block.start)('its "end" is missing');
  tree.add({ kind: "text", start: at, end: text.length });
  return tree.top;
}

/** The nodes, and all that are inside them. */
export function everyNode(nodes: readonly TemplateNode[], found: TemplateNode[] = []): TemplateNode[] {
  for (const node of nodes) {
    found.push(node);
    if ("body" in node) everyNode(node.otherwise, everyNode(node.body, found));
  }
  return found;
}

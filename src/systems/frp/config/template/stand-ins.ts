import { randomInt } from "node:crypto";
import { Failure } from "../../../../errors.js";
import { mapFields } from "../../../../formats/leaves.js";
import { lineFinder } from "../../../../formats/lines.js";
import type { Environment } from "../../../../instance/instance.js";
import { evaluate, type Evaluation } from "./evaluate.js";
import { everyPart, type Expression } from "./expression.js";
import { everyNode, parseTemplate, type TemplateNode } from "./parse.js";
import { slotFinder, type Templated } from "./values.js";

export type Syntax = "toml" | "yaml" | "json" | "ini";

export interface TemplateFault {
  line: number;
  message: string;
  /** frp fails on it too. Otherwise only netwright cannot tell what it generates. */
  refused: boolean;
}

export interface Expansion {
  text: string;
  faults: TemplateFault[];
  /** The line of the file that a line of the expansion came from. */
  sourceLine(line: number): number;
}

const MOST_TEMPLATES = 10_000;

function needsOnlyEnvironment(expression: Expression, knowsDot: boolean): boolean {
  return everyPart(expression).every(
    (part) => part.kind !== "variable" || part.name === "$" || (part.name === "." && knowsDot),
  );
}

function startsLine(text: string, offset: number): boolean {
  let at = offset;
  while (text[at - 1] === " " || text[at - 1] === "\t") at--;
  return at === 0 || text[at - 1] === "\n";
}

/** A template that prints one value and means the same wherever it stands. */
function isValue(node: TemplateNode, text: string, knowsDot: boolean): boolean {
  if (node.kind === "text") return !text.slice(node.start, node.end).includes("\n");
  if (node.kind === "print") return needsOnlyEnvironment(node.expression, knowsDot);
  if ((node.kind !== "if" && node.kind !== "with") || startsLine(text, node.start)) return false;
  return (
    needsOnlyEnvironment(node.expression, knowsDot) &&
    node.body.every((child) => isValue(child, text, knowsDot || node.kind === "with")) &&
    node.otherwise.every((child) => isValue(child, text, knowsDot))
  );
}

/** A value that cannot be evaluated leaves only its own key unchecked, which is reported there. */
function faultsOf({ gaps }: Evaluation, lineAt: (offset: number) => number): TemplateFault[] {
  return [...gaps].flatMap(([offset, { cause, isBlock }]) => {
    const line = lineAt(offset);
    if (cause.why === "refused")
      return { line, refused: true, message: `frp cannot evaluate this template: ${cause.message}.` };
    return isBlock
      ? { line, refused: false, message: `What this block generates is not known: ${cause.message}.` }
      : [];
  });
}

/**
 * Swaps templates for numbers, which every format takes both inside and outside quotes, so that a templated file can
 * be parsed and edited like any other. The numbers are random and never shown, so no argument can pose as one.
 */
export class StandIns {
  readonly #prefix = String(randomInt(90_000_000, 100_000_000));
  readonly #pattern = new RegExp(`${this.#prefix}\\d{4}`, "g");
  readonly #numbers = new Map<string, string>();
  readonly #templates = new Map<string, string>();
  readonly #file: string;

  constructor(file: string) {
    this.#file = file;
  }

  #numberFor(template: string): string {
    const number = this.#numbers.get(template) ?? this.#prefix + String(this.#numbers.size).padStart(4, "0");
    this.#numbers.set(template, number);
    this.#templates.set(number, template);
    if (this.#numbers.size <= MOST_TEMPLATES) return number;
    throw new Failure("too_large", `${this.#file} has more than ${MOST_TEMPLATES} different templates.`);
  }

  /** The text to read: blocks are run, and values become numbers. */
  expand(text: string, env: Environment): Expansion {
    if (!text.includes("{{")) return { text, sourceLine: (line) => line, faults: [] };
    const nodes = parseTemplate(text, this.#file);
    // A range meets the same node many times.
    const known = [new Map<TemplateNode, string | undefined>(), new Map<TemplateNode, string | undefined>()] as const;
    const evaluation = evaluate({ text, file: this.#file, nodes }, env, (node, knowsDot, failed) => {
      const number = (): string => this.#numberFor(text.slice(node.start, node.end));
      const numbers = known[knowsDot ? 1 : 0];
      if ("chained" in node && node.chained) return undefined;
      if (!numbers.has(node)) numbers.set(node, isValue(node, text, knowsDot) ? number() : undefined);
      return numbers.get(node) ?? (failed && node.kind === "print" ? number() : undefined);
    });
    const { pieces } = evaluation;
    const lineAt = lineFinder(text);
    const lines = [1];
    for (const piece of pieces) {
      const first = lineAt(piece.from);
      for (let count = piece.text.split("\n").length, line = 1; line < count; line++) lines.push(first + line);
    }
    return {
      text: pieces.map((piece) => piece.text).join(""),
      sourceLine: (line) => lines[line - 1] ?? line,
      faults: faultsOf(evaluation, lineAt),
    };
  }

  /** The text to edit: a block becomes a table, item or key of its own, which no edit of a neighbour takes along. */
  hide(text: string, syntax: Syntax): string {
    if (!text.includes("{{")) return text;
    let [hidden, at] = ["", 0];
    for (const node of parseTemplate(text, this.#file)) {
      if (node.kind === "text") continue;
      const template = text.slice(node.start, node.end);
      const lead = text.slice(at, node.start).split("\n").at(-1) ?? "";
      const ownLine = lead.trim() === "" && !isValue(node, text, true) && node.kind !== "print";
      hidden += text.slice(at, node.start - (ownLine ? lead.length : 0));
      hidden += ownLine ? this.#lineFor(lead + template, node, text, syntax) : this.#numberFor(template);
      at = node.end;
    }
    return hidden + text.slice(at);
  }

  #lineFor(template: string, node: TemplateNode, text: string, syntax: Syntax): string {
    const number = this.#numberFor(template);
    const parts = everyNode([node]).filter(({ kind }) => kind === "text");
    // With the blanks that "-}}" trims, which hold the indentation.
    const body = parts.map(({ start, end }) => text.slice(text.lastIndexOf("}}", start) + 2, end)).join("");
    const [, indent, first] = /^([ \t]*)([^\s#])/m.exec(body) ?? [];
    const forms = {
      toml: first === "[" ? `[t${number}]` : `t${number} = 0`,
      yaml: first === "-" ? `${indent}- t${number}` : `${indent}t${number}: 0`,
    };
    const line =
      first && (syntax === "toml" || syntax === "yaml") ? forms[syntax] : `${syntax === "json" ? "//" : "#"}${number}`;
    this.#templates.set(line, template);
    return line;
  }

  /** Undoes `hide`, on a whole file or a part of it. */
  reveal(text: string): string {
    if (this.#templates.size === 0) return text;
    const number = this.#pattern.source;
    const forms = new RegExp(
      `\\[t${number}\\]|t${number} = 0|(?<! ) *- t${number}|(?<! ) *t${number}: 0|t${number}: 0|(?:#|//)?${number}`,
      "g",
    );
    return text.replace(
      forms,
      (form) => this.#templates.get(form) ?? form.replace(this.#pattern, (each) => this.#templates.get(each) ?? each),
    );
  }

  /** Parsed data, with template text back in the place of the numbers. */
  read(data: Record<string, unknown>): Templated {
    const slots: Templated["slots"] = [];
    if (this.#templates.size === 0) return { fields: data, slots };
    const fields = mapFields(data, (leaf, path) => {
      const text = typeof leaf === "string" || typeof leaf === "number" ? String(leaf) : "";
      if (!text.includes(this.#prefix)) return leaf;
      slots.push({ path: [...path], bare: typeof leaf === "number" });
      return text.replace(this.#pattern, (number) => this.#templates.get(number) ?? number);
    });
    return { fields, slots };
  }

  /** The reverse of `read`. */
  write({ fields, slots }: Templated): Record<string, unknown> {
    const slotAt = slotFinder(slots);
    return mapFields(fields, (leaf, path) => {
      const slot = slotAt(path);
      if (!slot || typeof leaf !== "string") return leaf;
      const parts = parseTemplate(leaf, this.#file).map((node) => {
        const part = leaf.slice(node.start, node.end);
        return node.kind === "text" ? part : this.#numberFor(part);
      });
      return slot.bare ? Number(parts.join("")) : parts.join("");
    });
  }
}

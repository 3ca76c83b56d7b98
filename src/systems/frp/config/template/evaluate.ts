import { Failure } from "../../../../errors.js";
import type { Environment } from "../../../../instance/instance.js";
import { LIMITS } from "../../../../limits.js";
import { everyPart, type Expression, type Pipeline } from "./expression.js";
import { callFunction, fieldOf, isTrue, unknownFunction } from "./functions.js";
import { type Block, everyNode, type TemplateNode } from "./parse.js";
import { NoValue, printed, unset } from "./printing.js";

/** Output, with the offset in the template that it came from. */
export interface Piece {
  text: string;
  from: number;
}

export interface Evaluation {
  pieces: Piece[];
  /** What has no value here, by its offset. The rest is evaluated all the same. */
  gaps: Map<number, { cause: NoValue; isBlock: boolean }>;
}

export interface Source {
  text: string;
  file: string;
  nodes: TemplateNode[];
}

/** Gives text to put in the place of a node. `knowsDot`: "." is still the root. `failed`: it printed nothing. */
export type StandIn = (node: TemplateNode, knowsDot: boolean, failed: boolean) => string | undefined;

interface Scope {
  variables: Map<string, unknown>;
  outer?: Scope;
  depth: number;
}

/** Each node, argument and item of a range is one step, and so is each 16 characters of a computed text. */
const MOST_STEPS = 2_000_000;

function holderOf(scope: Scope | undefined, name: string): Map<string, unknown> {
  if (!scope) throw new NoValue("refused", "it uses a variable that is not declared");
  return scope.variables.has(name) ? scope.variables : holderOf(scope.outer, name);
}

const within = (outer: Scope): Scope => ({ variables: new Map(), outer, depth: outer.depth + 1 });
const rootedAt = (value: unknown, depth: number): Scope => ({
  variables: new Map([
    [".", value],
    ["$", value],
  ]),
  depth,
});

function itemsOf(value: unknown): Iterable<[unknown, unknown]> {
  if (Array.isArray(value)) return value.entries();
  if (value instanceof Map) return [...value].toSorted(([a], [b]) => (a < b ? -1 : 1));
  if (typeof value === "number" && value <= MOST_STEPS)
    return Array.from({ length: value }, (_item, index) => [index, index]);
  throw value === undefined ? unset() : new NoValue("refused", "range needs a list or a number");
}

class Run {
  readonly result: Evaluation = { pieces: [], gaps: new Map() };
  readonly root: { Envs: Map<string, string | undefined> };
  readonly #source: Source;
  readonly #standIn: StandIn | undefined;
  readonly #defined = new Map<string | undefined, Block>();
  #size = 0;
  #steps = 0;
  /** Whether `index` has given empty text for a variable that is not set. */
  #usedUnset = false;

  constructor(source: Source, env: Environment, standIn?: StandIn) {
    this.root = { Envs: new Map(Object.entries(env)) };
    this.#source = source;
    this.#standIn = standIn;
    for (const node of everyNode(source.nodes)) {
      if (node.kind === "define" || node.kind === "block") this.#defined.set(node.name, node);
      // Go refuses an unknown function even in a branch that is not taken.
      for (const part of "expression" in node ? everyPart(node.expression) : []) {
        const cause = part.kind === "call" && unknownFunction(part.name);
        if (cause) this.result.gaps.set(node.start, { cause, isBlock: false });
      }
    }
  }

  /** Returns the `break` or `continue` that ended it early. */
  nodes(nodes: readonly TemplateNode[], scope: Scope): string | undefined {
    for (const node of nodes) {
      this.#spend(1);
      if (node.kind === "break" || node.kind === "continue") return node.kind;
      const jump = this.#guarded(node, scope);
      if (jump) return jump;
    }
    return undefined;
  }

  #spend(steps: number): void {
    this.#steps += steps;
    if (this.#steps <= MOST_STEPS && this.#size <= LIMITS.fileBytes) return;
    throw new Failure(
      "too_large",
      `${this.#source.file}: its templates generate more than ${LIMITS.fileBytes} bytes, or take too many steps.`,
    );
  }

  #emit(text: string, from: number): void {
    this.#size += text.length;
    this.#spend(0);
    if (text) this.result.pieces.push({ text, from });
  }

  /** A node that is replaced still runs, so that its faults are found. */
  #guarded(node: TemplateNode, scope: Scope): string | undefined {
    const { pieces, gaps } = this.result;
    const holds = (name: string): boolean => holderOf(scope, name).get(name) === this.root;
    const earlier = pieces.length;
    let [failed, jump]: [boolean, string?] = [false];
    try {
      jump = this.#node(node, scope);
    } catch (cause) {
      if (!(cause instanceof NoValue)) throw cause;
      this.#spend(5);
      failed = true;
      if (node.kind === "declare") for (const name of node.variables) scope.variables.set(name, undefined);
      if (!gaps.has(node.start)) gaps.set(node.start, { cause, isBlock: "body" in node });
    }
    const text = node.kind !== "text" && (failed || holds("$")) ? this.#standIn?.(node, holds("."), failed) : undefined;
    if (text === undefined) return jump;
    const gap = gaps.get(node.start);
    if (gap) gap.isBlock = false;
    pieces.length = earlier;
    this.#emit(text, node.start);
    return jump;
  }

  #node(node: TemplateNode, outer: Scope): string | undefined {
    if (node.kind === "text") this.#emit(this.#source.text.slice(node.start, node.end), node.start);
    if (!("expression" in node) || node.kind === "define") return undefined;
    this.#usedUnset = false;
    const value = this.#value(node.expression, outer);
    if (node.kind === "print") {
      if (value === "" && this.#usedUnset) throw unset();
      this.#emit(printed(value), node.start);
    } else if (node.kind === "declare") this.#bind(node, outer, [value]);
    else if (node.kind === "template" || node.kind === "block") {
      const body = this.#defined.get(node.name)?.body;
      if (!body || outer.depth > 4 * LIMITS.nesting)
        throw new NoValue("refused", "the template that it names is not defined, or never ends");
      this.nodes(body, rootedAt(value, outer.depth + 1));
    } else if ("body" in node) return this.#block(node, value, outer);
    return undefined;
  }

  #block(block: Block, value: unknown, outer: Scope): string | undefined {
    const entered = (dot: unknown, values: unknown[]): Scope => {
      const scope = within(outer);
      if (block.kind !== "if") scope.variables.set(".", dot);
      this.#bind(block, scope, values);
      return scope;
    };
    if (block.kind !== "range" && isTrue(value)) return this.nodes(block.body, entered(value, [value]));
    let ran = false;
    if (block.kind === "range" && typeof value === "number") this.#spend(Math.max(0, value));
    for (const [key, item] of block.kind === "range" ? itemsOf(value) : []) {
      ran = true;
      this.#spend(1);
      if (this.nodes(block.body, entered(item, block.variables.length > 1 ? [key, item] : [item])) === "break") break;
    }
    return ran ? undefined : this.nodes(block.otherwise, entered(holderOf(outer, ".").get("."), [value]));
  }

  #bind({ variables, assigns }: Pipeline, scope: Scope, values: unknown[]): void {
    for (const [index, name] of variables.entries())
      (assigns ? holderOf(scope, name) : scope.variables).set(name, values[index]);
  }

  #value(expression: Expression, scope: Scope): unknown {
    const value = this.#computed(expression, scope);
    this.#spend(1 + (typeof value === "string" ? value.length / 16 : Array.isArray(value) ? value.length : 0));
    return value;
  }

  #computed(expression: Expression, scope: Scope): unknown {
    if (expression.kind === "literal") return expression.value;
    if (expression.kind === "variable") return holderOf(scope, expression.name).get(expression.name);
    if (expression.kind === "field") return expression.fields.reduce(fieldOf, this.#value(expression.of, scope));
    const { name } = expression;
    const args: unknown[] = [];
    for (const arg of expression.args) {
      args.push(this.#value(arg, scope));
      if (name === (isTrue(args.at(-1)) ? "or" : "and")) break;
    }
    if (name === "index" && args[0] instanceof Map && !args[0].has(args[1])) this.#usedUnset = true;
    return callFunction(name, args, expression.args.length);
  }
}

/** Runs a template, in time and space that are bounded whatever it holds. */
export function evaluate(source: Source, env: Environment, standIn?: StandIn): Evaluation {
  const run = new Run(source, env, standIn);
  run.nodes(source.nodes, rootedAt(run.root, 0));
  return run.result;
}

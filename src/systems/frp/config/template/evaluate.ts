import { Failure } from "../../../../errors.js";
import { isRecord } from "../../../../formats/data.js";
import type { Environment } from "../../../../instance/instance.js";
import { LIMITS } from "../../../../limits.js";
import { parseNumberRange } from "../number-range.js";
import { type Expression, type FunctionName, type TemplateNode, templateFailure } from "./parse.js";

type Scope = Map<string, unknown>;
type Refuse = (reason: string) => Failure;

/** Output, with the offset in the template that it came from. */
export interface Piece {
  text: string;
  from: number;
}

export interface Evaluation {
  pieces: Piece[];
  /** It printed an environment variable that is not set. */
  incomplete: boolean;
}

const MOST_STEPS = 1_000_000;

const isTrue = (value: unknown): boolean => (Array.isArray(value) ? value.length > 0 : Boolean(value));

function numbers(value: unknown, refuse: Refuse): number[] {
  if (value === undefined) throw refuse("its range comes from a variable that is not set in netwright's environment");
  const parsed = typeof value === "string" ? parseNumberRange(value) : undefined;
  if (!parsed) throw refuse('a range must look like "6000-6006,6007", with at most 65,536 numbers');
  return parsed;
}

function member(owner: unknown, key: unknown, refuse: Refuse): unknown {
  if (Array.isArray(owner) && typeof key === "number") return owner[key];
  if (owner instanceof Map) return owner.get(key);
  if (isRecord(owner) && typeof key === "string" && Object.hasOwn(owner, key)) return owner[key];
  throw refuse('it names a field that does not exist; within a range, ".Envs" is written "$.Envs"');
}

const FUNCTIONS: Record<FunctionName, (args: unknown[], refuse: Refuse) => unknown> = {
  parseNumberRange: ([range], refuse) => numbers(range, refuse),
  parseNumberRangePair([first, second], refuse) {
    const [firsts, seconds] = [numbers(first, refuse), numbers(second, refuse)];
    if (firsts.length !== seconds.length) throw refuse("its two ranges differ in length");
    return firsts.map((First, index) => ({ First, Second: seconds[index] }));
  },
  index: ([owner, ...keys], refuse) => keys.reduce((value, key) => member(value, key, refuse), owner),
  or: (args) => args.find(isTrue) ?? args.at(-1),
  and: (args) => args.at(args.findIndex((value) => !isTrue(value))),
  not: ([value]) => !isTrue(value),
  eq: ([value, ...others]) => others.includes(value),
  ne: ([value, other]) => value !== other,
};

function valueOf(expression: Expression, scope: Scope, refuse: Refuse): unknown {
  if (expression.kind === "literal") return expression.value;
  if (expression.kind === "call") {
    const args = expression.args.map((arg) => valueOf(arg, scope, refuse));
    return FUNCTIONS[expression.name](args, refuse);
  }
  if (!scope.has(expression.variable)) throw refuse(`${expression.variable} is not declared`);
  return expression.fields.reduce((value, key) => member(value, key, refuse), scope.get(expression.variable));
}

/** Runs a template. `standIn` may give text to put in the place of a node; `inRange` is whether "." has moved. */
export function evaluate(
  source: { text: string; file: string; nodes: TemplateNode[] },
  env: Environment,
  standIn?: (node: TemplateNode, inRange: boolean) => string | undefined,
): Evaluation {
  const root = { Envs: new Map(Object.entries(env)) };
  const result: Evaluation = { pieces: [], incomplete: false };
  let [size, steps] = [0, 0];
  const emit = (text: string, from: number): void => {
    size += text.length;
    if (size > LIMITS.fileBytes || ++steps > MOST_STEPS) {
      throw new Failure("too_large", `${source.file}: its templates generate more than ${LIMITS.fileBytes} bytes.`);
    }
    if (text) result.pieces.push({ text, from });
  };
  const run = (nodes: TemplateNode[], outer: Scope): void => {
    const scope = new Map(outer);
    for (const node of nodes) {
      const refuse: Refuse = (reason) => templateFailure(source.file, source.text, node.start, reason);
      const text =
        node.kind === "text" ? source.text.slice(node.start, node.end) : standIn?.(node, scope.get(".") !== root);
      if (text !== undefined) emit(text, node.start);
      if (text !== undefined || !("expression" in node)) continue;
      const value = valueOf(node.expression, scope, refuse);
      if (node.kind === "print") {
        if (value === undefined) result.incomplete = true;
        else if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") {
          emit(String(value), node.start);
        } else throw refuse("it prints a whole list or map");
        continue;
      }
      const [last, first] = node.variables.toReversed();
      const inner = node.kind === "declare" ? scope : new Map(scope);
      if (last) inner.set(last, value);
      if (node.kind === "declare") continue;
      if (node.kind === "range" && !Array.isArray(value)) throw refuse("range needs a list of numbers");
      if (!isTrue(value)) run(node.otherwise, inner);
      else if (node.kind === "if") run(node.body, inner);
      else if (Array.isArray(value)) {
        for (const [index, item] of value.entries()) {
          if (first) inner.set(first, index);
          run(node.body, inner.set(".", item).set(last ?? ".", item));
        }
      }
    }
  };
  run(
    source.nodes,
    new Map([
      [".", root],
      ["$", root],
    ]),
  );
  return result;
}

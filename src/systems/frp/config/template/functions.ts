import { isRecord } from "../../../../formats/data.js";
import { parseNumberRange } from "../number-range.js";
import { NoValue, printed, sprint, sprintf, unset } from "./printing.js";

// Values are text, numbers, booleans, lists, pairs and the map of the environment. Undefined is a variable that is not set.

const refused = (reason: string): NoValue => new NoValue("refused", reason);

export function isTrue(value: unknown): boolean {
  return Array.isArray(value) ? value.length > 0 : Boolean(value);
}

export function fieldOf(owner: unknown, key: string): unknown {
  if (owner === undefined) throw unset();
  if (owner instanceof Map) return owner.get(key);
  if (isRecord(owner) && Object.hasOwn(owner, key)) return owner[key];
  throw refused('it names a field that does not exist; within a range, ".Envs" is written "$.Envs"');
}

function text(value: unknown): string {
  if (typeof value === "string") return value;
  throw value === undefined ? unset() : refused("a function that takes text is given something else");
}

/** Go measures and cuts text in bytes. */
function sequence(value: unknown): Buffer | unknown[] {
  return Array.isArray(value) ? value : Buffer.from(text(value));
}

function position(value: unknown, least: number, most: number): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value;
  throw refused("a position is out of range");
}

function itemOf(owner: unknown, key: unknown): unknown {
  if (owner instanceof Map) return owner.get(text(key)) ?? "";
  const items = sequence(owner);
  return items[position(key, 0, items.length - 1)];
}

function numbers(value: unknown): number[] {
  const parsed = parseNumberRange(text(value));
  if (!parsed) throw refused('a range must look like "6000-6006,6007", with at most 65,536 numbers');
  return parsed;
}

function equal(a: unknown, b: unknown): boolean {
  if (a === undefined || b === undefined || typeof a === typeof b) return a === b;
  throw refused("it compares values of different types");
}

function order([a, b]: unknown[]): number {
  if (typeof a === "number" && typeof b === "number") return a - b;
  return Buffer.compare(Buffer.from(text(a)), Buffer.from(text(b)));
}

const hex = (character: string, digits: number): string =>
  character.charCodeAt(0).toString(16).toUpperCase().padStart(digits, "0");
const ENTITIES = new Map(Object.entries({ "<": "&lt;", ">": "&gt;", "&": "&amp;", '"': "&#34;", "'": "&#39;" }));

type Builtin = [least: number, most: number, run: (args: unknown[]) => unknown];

/** Go's own, and the two that frp adds. `and` and `or` stop early, so they are given their arguments up to there. */
const FUNCTIONS = new Map<string, Builtin>(
  Object.entries<Builtin>({
    parseNumberRange: [1, 1, ([range]) => numbers(range)],
    parseNumberRangePair: [
      2,
      2,
      ([first, second]) => {
        const [firsts, seconds] = [numbers(first), numbers(second)];
        if (firsts.length !== seconds.length) throw refused("its two ranges differ in length");
        return firsts.map((First, index) => ({ First, Second: seconds[index] }));
      },
    ],
    and: [1, Infinity, (args) => args.at(-1)],
    or: [1, Infinity, (args) => args.at(-1)],
    not: [1, 1, ([value]) => !isTrue(value)],
    eq: [2, Infinity, ([value, ...others]) => others.some((other) => equal(value, other))],
    ne: [2, 2, ([a, b]) => !equal(a, b)],
    lt: [2, 2, (args) => order(args) < 0],
    le: [2, 2, (args) => order(args) <= 0],
    gt: [2, 2, (args) => order(args) > 0],
    ge: [2, 2, (args) => order(args) >= 0],
    len: [1, 1, ([value]) => (value instanceof Map ? value.size : sequence(value).length)],
    index: [1, Infinity, ([owner, ...keys]) => keys.reduce(itemOf, owner)],
    slice: [
      1,
      3,
      ([value, from = 0, to]) => {
        const items = sequence(value);
        const end = position(to ?? items.length, 0, items.length);
        const start = position(from, 0, end);
        return Array.isArray(items) ? items.slice(start, end) : items.toString("utf8", start, end);
      },
    ],
    print: [0, Infinity, sprint],
    println: [0, Infinity, (args) => `${args.map(printed).join(" ")}\n`],
    printf: [1, Infinity, ([format, ...args]) => sprintf(text(format), args)],
    html: [0, Infinity, (args) => sprint(args).replace(/[<>&"']/g, (character) => ENTITIES.get(character) ?? "")],
    js: [
      0,
      Infinity,
      (args) =>
        sprint(args)
          .replace(/[\\'"]/g, "\\$&")
          .replace(/[<>&=\p{Cc}]/gu, (character) => `\\u${hex(character, 4)}`),
    ],
    urlquery: [
      0,
      Infinity,
      (args) =>
        Buffer.from(sprint(args))
          .toString("latin1")
          .replace(/[^\w.~-]/g, (byte) => (byte === " " ? "+" : `%${hex(byte, 2)}`)),
    ],
    call: [
      1,
      Infinity,
      () => {
        throw refused("frp gives a template no function to call");
      },
    ],
  }),
);

/** Functions that people bring from Helm. Any other word may be a secret that was typed between braces. */
const FOREIGN = /^(?:default|env|expandenv|required|quote|upper|lower|trim|replace|split|int|add|b64enc|b64dec)$/;

export function unknownFunction(name: string): NoValue | undefined {
  if (FUNCTIONS.has(name)) return undefined;
  return refused(`frp's templates have no function ${FOREIGN.test(name) ? `"${name}"` : "of that name"}`);
}

/** `given` is how many arguments are written, of which `and` and `or` may not have needed all. */
export function callFunction(name: string, args: unknown[], given: number): unknown {
  const [least = 0, most = 0, run] = FUNCTIONS.get(name) ?? [];
  if (!run || given < least || given > most)
    throw unknownFunction(name) ?? refused(`"${name}" has the wrong number of arguments`);
  return run(args);
}

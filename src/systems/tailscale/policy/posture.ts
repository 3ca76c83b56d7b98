import type { PostureAttributes } from "./types.js";

type Value = PostureAttributes[string];

export interface Assertion {
  /** Equal for assertions that differ only in spacing. */
  key: string;
  attribute: string;
  operator: string;
  values: Value[];
}

/** A device meets a posture when it meets all of its assertions. */
export interface Posture {
  name: string;
  assertions: Assertion[];
}

const ASSERTION = /^([\w-]+:[\w.:-]+)\s*(==|!=|<=|>=|<|>|NOT\s+IN\b|IN\b|IS\s+SET$|NOT\s+SET$)\s*(.*)$/is;
const LITERAL = /'[^']*'|"[^"]*"|-?\d+(?:\.\d+)?|true|false/g;

function literal(text: string): Value {
  if (/^['"]/.test(text)) return text.slice(1, -1);
  return text === "true" || text === "false" ? text === "true" : Number(text);
}

export function parseAssertion(text: string): Assertion | undefined {
  const [, attribute, written = "", operand = ""] = ASSERTION.exec(text) ?? [];
  if (attribute === undefined) return undefined;
  const operator = written.toUpperCase().replace(/\s+/, " ");
  const outline = operand.replace(LITERAL, "0").replace(/\s/g, "");
  const expected = operator.endsWith("IN") ? /^\[(0(,0)*,?)?\]$/ : operator.endsWith("SET") ? /^$/ : /^0$/;
  if (!expected.test(outline)) return undefined;
  const values = (operand.match(LITERAL) ?? []).map(literal);
  return { key: JSON.stringify([attribute, operator, values]), attribute, operator, values };
}

/** Strings are ordered as versions: 1.9 comes before 1.40. */
function compare(actual: Value, expected: Value | undefined): number {
  if (typeof actual === "number" && typeof expected === "number") return actual - expected;
  return String(actual).localeCompare(String(expected), "en", { numeric: true });
}

function holds({ attribute, operator, values }: Assertion, attributes: PostureAttributes): boolean {
  const actual = attributes[attribute];
  // An attribute that is not set fails every comparison, even a negative one.
  if (actual === undefined) return operator === "NOT SET";
  if (operator.endsWith("SET")) return operator === "IS SET";
  const listed = values.some((value) => String(value) === String(actual));
  if (operator === "==" || operator === "IN") return listed;
  if (operator === "!=" || operator === "NOT IN") return !listed;
  const order = compare(actual, values[0]);
  if (order === 0) return operator.endsWith("=");
  return operator.startsWith(order < 0 ? "<" : ">");
}

export function meetsAny(postures: readonly Posture[], attributes: PostureAttributes): boolean {
  return postures.some(({ assertions }) => assertions.every((assertion) => holds(assertion, attributes)));
}

/** Whether a device that passes the `strict` list is sure to pass the `loose` one. An empty list asks nothing. */
export function implies(strict: readonly Posture[], loose: readonly Posture[]): boolean {
  if (loose.length === 0) return true;
  const includes = (whole: Posture, part: Posture): boolean =>
    part.assertions.every(({ key }) => whole.assertions.some((other) => other.key === key));
  return strict.length > 0 && strict.every((posture) => loose.some((other) => includes(posture, other)));
}

export function describePostures(postures: readonly Posture[]): string {
  return postures.map(({ name }) => name).join(" or ");
}

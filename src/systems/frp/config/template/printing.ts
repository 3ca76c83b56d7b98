import { isRecord } from "../../../../formats/data.js";

/**
 * Why a template has no value here. `refused`: frp fails on it too. `unset`: it needs a variable that frp may have.
 * `unsupported`: Go can do it, and netwright cannot. The message never holds a value, which may be a secret.
 */
export class NoValue extends Error {
  readonly why: "refused" | "unset" | "unsupported";

  constructor(why: NoValue["why"], reason: string) {
    super(reason);
    this.why = why;
  }
}

export const unset = (): NoValue =>
  new NoValue("unset", "it needs a variable that is not set in netwright's environment");

/** A value as Go's `%v` prints it. */
export function printed(value: unknown): string {
  if (value === undefined) throw unset();
  if (typeof value === "string" || typeof value === "number" || typeof value === "boolean") return String(value);
  if (Array.isArray(value)) return `[${value.map(printed).join(" ")}]`;
  if (isRecord(value) && "First" in value) return `{${printed(value.First)} ${printed(value.Second)}}`;
  throw new NoValue("unsupported", "it prints the whole environment");
}

/** Go's Sprint puts a space between two values when neither is text. */
export function sprint(values: readonly unknown[]): string {
  const spaced = (index: number): boolean =>
    index > 0 && typeof values[index] !== "string" && typeof values[index - 1] !== "string";
  return values.map((value, index) => (spaced(index) ? " " : "") + printed(value)).join("");
}

const RADIX = new Map(Object.entries({ d: 10, v: 10, x: 16, X: 16, o: 8, b: 2 }));
const unsupported = (): NoValue => new NoValue("unsupported", "netwright does not know this use of printf");

function formatted(value: unknown, verb: string, precision: number | undefined): string {
  const radix = RADIX.get(verb);
  if (value === undefined) throw unset();
  if (typeof value === "string") {
    const text = precision === undefined ? value : Array.from(value).slice(0, precision).join("");
    if (verb === "s" || verb === "v") return text;
    if (verb === "q" && /^[ -~]*$/.test(text)) return JSON.stringify(text);
    if (radix === 16) return Buffer.from(value).subarray(0, precision).toString("hex");
  } else if (typeof value === "number" && Number.isInteger(value)) {
    if (radix)
      return (
        (value < 0 ? "-" : "") +
        Math.abs(value)
          .toString(radix)
          .padStart(precision ?? 0, "0")
      );
    if (verb === "c" && value >= 0 && value <= 0x10_ff_ff) return String.fromCodePoint(value);
  } else if (typeof value === "number" && verb === "f") return value.toFixed(precision ?? 6);
  else if (verb === "v" || (verb === "t" && typeof value === "boolean")) return printed(value);
  throw unsupported();
}

export function sprintf(format: string, values: readonly unknown[]): string {
  let used = 0;
  const text = format.replace(
    /%([-+0]{0,3})(\d{0,3})(?:\.(\d{0,2}))?(.?)/gs,
    (_all, flags: string, width: string, precision: string | undefined, verb: string) => {
      if (verb === "%") return verb;
      if (used === values.length) throw unsupported();
      const value = values[used++];
      const plain = formatted(value, verb, precision === undefined ? undefined : Number(precision));
      const cased = verb === "X" ? plain.toUpperCase() : plain;
      const sign = typeof value !== "number" ? "" : value < 0 ? "-" : flags.includes("+") && verb !== "v" ? "+" : "";
      const body = sign === "-" ? cased.slice(1) : cased;
      const gap = Math.max(0, Number(width) - sign.length - Array.from(body).length);
      if (flags.includes("-")) return sign + body + " ".repeat(gap);
      return flags.includes("0") ? sign + "0".repeat(gap) + body : " ".repeat(gap) + sign + body;
    },
  );
  if (used < values.length) throw unsupported();
  return text;
}

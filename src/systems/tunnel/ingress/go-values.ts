import { z } from "zod";

// cloudflared reads its file with Go's yaml.v3, which is lenient where it knows a key's type.

const UNIT_SECONDS: Record<string, number> = { ns: 1e-9, us: 1e-6, µs: 1e-6, μs: 1e-6, ms: 1e-3, s: 1, m: 60, h: 3600 };
const DURATION_PART = /(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|μs|ms|s|m|h)/gy;

/** The seconds of a Go duration such as "1m30s". */
export function goSeconds(value: unknown): number | undefined {
  if (typeof value !== "string" || value.length > 200) return undefined;
  const digits = value.replace(/^[-+]/, "");
  if (digits === "0") return 0;
  const parts = [...digits.matchAll(DURATION_PART)];
  if (digits === "" || parts.map(([part]) => part).join("") !== digits) return undefined;
  const seconds = parts.reduce((sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_SECONDS[unit] ?? 0), 0);
  if (seconds >= 2 ** 63 / 1e9) return undefined;
  return value.startsWith("-") ? -seconds : seconds;
}

const INTEGER = /^[-+]?(0x[\da-f]+|0b[01]+|0o?[0-7]+|0|[1-9]\d*)$/i;
const FLOAT = /^[-+]?(\.\d+|\d+(\.\d*)?)(e[-+]?\d+)?$/i;
const TIMESTAMP =
  /^\d{4}-(0?[1-9]|1[0-2])-(0?[1-9]|[12]\d|3[01])([Tt]\d\d?:\d\d?:[\d.]+(Z|[-+]\d\d:\d\d)| \d\d?:\d\d?:[\d.]+)?$/;

/** What Go takes an unquoted value for, where that is a number or a date. It allows "_" between digits. */
export function goTypeOf(source: string): "integer" | "float" | "date" | undefined {
  if (!/^[-+.\d]/.test(source)) return undefined;
  if (TIMESTAMP.test(source)) return "date";
  const plain = source.replaceAll("_", "");
  if (INTEGER.test(plain)) return Math.abs(Number(plain.replace(/^[-+]/, ""))) < 2 ** 63 ? "integer" : "float";
  return FLOAT.test(plain) ? "float" : undefined;
}

/** A number, also in the spellings that only Go reads as one: 1_000, 0b11. A fraction is cut off. */
export function goInteger(value: unknown): number | undefined {
  const spelt = typeof value === "string" && /_|^[-+]?0b|^[-+]0[xo]|^0[XBO]/.test(value) && goTypeOf(value);
  const number = spelt ? (value.startsWith("-") ? -1 : 1) * Number(value.replaceAll(/^[-+]|_/g, "")) : value;
  return typeof number === "number" && Math.abs(number) <= 2 ** 63 ? Math.trunc(number) : undefined;
}

export const goText = z.union([z.string(), z.number(), z.boolean()], "expected text");
export const goFlag = z.custom(
  (value) =>
    typeof value === "boolean" ||
    (typeof value === "string" && /^([yYnN]|[yY]es|YES|[nN]o|NO|[oO]n|ON|[oO]ff|OFF)$/.test(value)),
  "expected true or false, without quotes",
);
export const goNumber = z.custom((value) => goInteger(value) !== undefined, "expected a number, without quotes");
export const goCount = z.custom((value) => (goInteger(value) ?? -1) >= 0, "expected a number from 0, without quotes");
export const goDuration = z.custom(
  (value) => goSeconds(value) !== undefined,
  'expected a duration with a unit, such as "30s"',
);

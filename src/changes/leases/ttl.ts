import { z } from "zod";
import { Failure } from "../../errors.js";
import { parseDuration } from "../../formats/duration.js";

const YEAR_MS = 366 * 86_400_000;
const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?) ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;

export function serverTimeZone(): string {
  return Intl.DateTimeFormat().resolvedOptions().timeZone;
}

function parseDate(text: string): { time: number; zoned: boolean } | undefined {
  const [, day, time = "00:00", zone = ""] = DATE.exec(text.trim()) ?? [];
  // Date reads 30 February as a day in March.
  if (day === undefined || !new Date(`${day}T12:00Z`).toJSON()?.startsWith(day)) return undefined;
  const offset = zone
    .toUpperCase()
    .replace(/^([+-]\d\d):?(\d\d)?$/, (_all, hours: string, minutes = "00") => `${hours}:${minutes}`);
  const parsed = Date.parse(`${day}T${time}${offset}`);
  return Number.isNaN(parsed) ? undefined : { time: parsed, zoned: zone !== "" };
}

/** A duration, or a date and time. */
export const ttl = z
  .string()
  .refine(
    (text) => (parseDuration(text) ?? 0) > 0 || parseDate(text) !== undefined,
    'expected a duration with a unit, such as "30s", "15m" or "1h30m", or a date and time, such as "2027-01-08T17:00+01:00"',
  );

export interface Ttl {
  ttlMs: number;
  endsAt?: string;
  ttlNote?: string;
}

/** For text that the schema has accepted. */
export function readTtl(text: string): Ttl {
  const date = parseDate(text);
  const ttlMs = date ? date.time - Date.now() : (parseDuration(text) ?? 0);
  if (ttlMs > YEAR_MS) throw new Failure("invalid_input", '"ttl" is too far off: a lease lasts a year at most.');
  if (!date) return { ttlMs };
  const endsAt = new Date(date.time).toISOString();
  const ttlNote = date.zoned
    ? undefined
    : `The ttl has no time zone, so it was read in the server's, ${serverTimeZone()}: that is ${endsAt}.`;
  if (ttlMs > 0) return { ttlMs, endsAt, ttlNote };
  throw new Failure("invalid_input", `"ttl" is in the past: it is ${new Date().toISOString()} now.`, ttlNote);
}

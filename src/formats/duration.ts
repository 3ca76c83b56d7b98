import { z } from "zod";

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };
const PART = /(\d+(?:\.\d+)?) ?(ms|[smhdw])/g;

/**
 * Milliseconds in "90s" or "1h30m". Strict on purpose: lenient parsers read "30" or "1 month" as something that the
 * caller did not mean, and a lease must not last longer than it was asked to.
 */
export function parseDuration(text: string): number | undefined {
  if (text.length > 40 || text.trim() === "" || text.replace(PART, "").trim() !== "") return undefined;
  return [...text.matchAll(PART)].reduce((sum, [, count, unit = ""]) => sum + Number(count) * (UNIT_MS[unit] ?? 0), 0);
}

/** A positive duration, kept as the text that was given. */
export const duration = z
  .string()
  .refine((text) => (parseDuration(text) ?? 0) > 0, 'expected a duration with a unit, such as "30s", "15m" or "1h30m"');

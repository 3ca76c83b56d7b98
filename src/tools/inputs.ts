import { z } from "zod";
import { parseDuration } from "../formats/duration.js";

export const text = z.string().optional();
export const flag = z.boolean().optional();
export const namePart = text.describe("Part of a name");
export const port = z.int().min(1).max(65_535);

const DAYS_AGO = new Map([
  ["today", 0],
  ["yesterday", 1],
]);

function toTime(given: string): number {
  const ago = parseDuration(given);
  if (ago !== undefined) return Date.now() - ago;
  const [days, now] = [DAYS_AGO.get(given.trim().toLowerCase()), new Date()];
  // The start of that day in the server's time zone.
  if (days !== undefined) return new Date(now.getFullYear(), now.getMonth(), now.getDate() - days).getTime();
  return /^\d{4}-\d\d-\d\d/.test(given) ? Date.parse(given) : Number.NaN;
}

export const pastTime = z
  .string()
  .transform(toTime)
  .refine((time) => !Number.isNaN(time), 'expected an ISO time, a duration such as "15m", "today" or "yesterday"')
  .describe('ISO time, "today", or ago: "15m"');

import { z } from "zod";
import { parseDuration } from "../formats/duration.js";

export const text = z.string().optional();
export const flag = z.boolean().optional();
export const namePart = text.describe("Part of a name");
export const port = z.int().min(1).max(65_535);

function toTime(given: string): number {
  const ago = parseDuration(given);
  if (ago !== undefined) return Date.now() - ago;
  return /^\d{4}-\d\d-\d\d/.test(given) ? Date.parse(given) : Number.NaN;
}

/** An ISO time, or a duration that long ago, as milliseconds since the epoch. */
export const pastTime = z
  .string()
  .transform(toTime)
  .refine((time) => !Number.isNaN(time), 'expected an ISO time, or a duration such as "15m"')
  .describe('ISO time, or ago: "15m"');

import { z } from "zod";
import { parseDuration } from "../formats/duration.js";

export const port = z.int().min(1).max(65_535);

function toTime(text: string): number {
  const ago = parseDuration(text);
  if (ago !== undefined) return Date.now() - ago;
  return /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : Number.NaN;
}

/** An ISO time, or a duration that long ago, as milliseconds since the epoch. */
export const pastTime = z
  .string()
  .transform(toTime)
  .refine((time) => !Number.isNaN(time), 'expected an ISO time, or a duration such as "15m"')
  .describe('ISO time, or ago: "15m"');

import { z } from "zod";
import { parseDuration } from "./duration-text.js";

export { parseDuration };

/** A positive duration, kept as the text that was given. */
export const duration = z
  .string()
  .refine((text) => (parseDuration(text) ?? 0) > 0, 'expected a duration with a unit, such as "30s", "15m" or "1h30m"');

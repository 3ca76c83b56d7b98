import { z } from "zod";

/** A list in a reply from a Go server, which sends an empty one as null. */
export function listOf<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z
    .array(item)
    .nullish()
    .transform((items) => items ?? []);
}

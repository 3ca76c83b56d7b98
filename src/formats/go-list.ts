import { z } from "zod";

/** A list in a reply from a Go server, which sends an empty one as null. */
export function listOf<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z
    .array(item)
    .nullish()
    .transform((items) => items ?? []);
}

/** A string in such a reply, where "" and null both mean that there is none. */
export const optionalText = z
  .string()
  .nullish()
  .transform((value) => value || undefined);

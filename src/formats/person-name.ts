import { z } from "zod";
import { Failure } from "../errors.js";

const EXPECTED = "a name of up to 40 letters, digits, spaces and . _ ' @ -";

/** What the journal calls a person. It is also part of a file's name. */
export const personName = z.string().regex(/^[\p{L}\p{N}][\p{L}\p{N}\p{M} ._'’@-]{0,39}$/u, `expected ${EXPECTED}`);

/** The value of `--as`. */
export function parsePersonName(text: string): string {
  const { data } = personName.safeParse(text.trim().normalize());
  if (data === undefined) throw new Failure("invalid_input", `--as needs ${EXPECTED}, such as "ann".`);
  return data;
}

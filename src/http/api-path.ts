import { Failure } from "../errors.js";

/** A template tag for URL paths: each value becomes exactly one segment, whatever it holds. */
export function apiPath(literals: TemplateStringsArray, ...values: (string | number)[]): string {
  const segments = values.map((value) => {
    // URLs resolve dot segments even when they are percent-encoded.
    if (/^\.{0,2}$/.test(String(value))) throw new Failure("invalid_input", `"${value}" is not a valid name or id.`);
    return encodeURIComponent(value);
  });
  return String.raw({ raw: literals }, ...segments);
}

import type { z } from "zod";
import { Failure } from "../../errors.js";
import { problemsOf } from "../../formats/validation.js";
import type { RouteArgument, RouteInput } from "./provider.js";

/** An argument that the tools leave optional, and that this provider needs. */
export function requireArgument<Name extends RouteArgument>(input: RouteInput, name: Name): RouteInput[Name] & {} {
  const value = input[name];
  if (value === undefined) throw new Failure("invalid_input", `"${name}" is required for this tunnel.`);
  return value;
}

/** Checks `options` or `originRequest` against a provider's schema. An unknown key names the nearest known one. */
export function parseArgument<T>(name: RouteArgument, schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = problemsOf(schema, value, result.error, "key").slice(0, 5);
  throw new Failure("invalid_input", `In "${name}": ${problems.map(({ message }) => message).join(" ")}`);
}

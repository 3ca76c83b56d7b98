import type { Context } from "../changes/context.js";
import { unmatchedToolPatterns } from "../changes/guard/tool-patterns.js";
import { checkWritable } from "../changes/guard/writable.js";
import { attempt } from "../systems/check.js";
import type { Check } from "../systems/system.js";

/** Whatever keeps the guard from doing what its owner meant, or stops every write. */
export async function guardChecks(context: Context): Promise<Check[]> {
  const unwritable = await attempt("writes", "Correct that file.", async () => {
    await checkWritable(context, { dryRun: true });
    return [];
  });
  const mistakes = unmatchedToolPatterns(context.instance).map(({ list, message }): Check => ({
    name: "guard",
    // A wrong entry of allowTools allows less than was meant, and one of denyTools more.
    status: list === "denyTools" ? "fail" : "warn",
    detail: message,
    fix: "Correct that entry, or remove it. docs/tools.md lists the tools.",
  }));
  return [...unwritable, ...mistakes];
}

import { unmatchedToolPatterns } from "../changes/guard/tool-patterns.js";
import { checkGuardInForce } from "../changes/guard/writable.js";
import type { Instance } from "../instance/instance.js";
import { attempt } from "../systems/check.js";
import type { Check } from "../systems/system.js";

/** Whatever keeps the guard from doing what its owner meant. */
export async function guardChecks(instance: Instance): Promise<Check[]> {
  const missing = await attempt("guard", "Correct that file.", async () => {
    await checkGuardInForce(instance, { writing: false });
    return [];
  });
  const mistakes = unmatchedToolPatterns(instance).map(({ list, message }): Check => ({
    name: "guard",
    // A wrong entry of allowTools allows less than was meant, and one of denyTools more.
    status: list === "denyTools" ? "fail" : "warn",
    detail: message,
    fix: "Correct that entry, or remove it. docs/tools.md lists the tools.",
  }));
  return [...missing, ...mistakes];
}

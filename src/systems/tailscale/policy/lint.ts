import { describePath } from "../../../formats/data.js";
import type { Problem } from "../../../formats/validation.js";
import { advise, openRules } from "./advice.js";
import { runAssertions } from "./assertions.js";
import { compile } from "./compile.js";
import { shorten } from "./shorten.js";
import type { Finding, LintResult, Policy, Tailnet } from "./types.js";

/**
 * What the server would reject, failing tests included, and what looks like a mistake. Each list stops at `limit`.
 * `tailnetMissing` says that the policy depends on devices or roles that could not be read.
 */
export function lintPolicy(policy: Policy, tailnet: Tailnet, { limit = 30, tailnetMissing = false } = {}): LintResult {
  const compiled = compile({ policy, tailnet });
  runAssertions(compiled);
  advise(compiled);
  const { report } = compiled;
  // Knowing the tailnet can only make more rules match, so a "deny" that fails now fails then too.
  const isDoubtful = ({ code }: Problem): boolean => tailnetMissing && code === "too_closed";
  const errors = report.errors.filter((problem) => !isDoubtful(problem));
  const doubts = report.errors
    .filter(isDoubtful)
    .map(({ path, message }) => ({ path, message: `Undecided without the tailnet. ${message}` }));
  const warnings = [...doubts, ...report.warnings];
  const locate = (problems: readonly Problem[]): Finding[] =>
    problems
      // Warnings are found in order of importance, so the list is cut before it is sorted.
      .slice(0, limit)
      .map(({ path, message }) => ({
        line: policy.lineOf(path),
        path: shorten(describePath(path)),
        message: shorten(message),
      }))
      .toSorted((a, b) => a.line - b.line);
  return {
    valid: errors.length === 0,
    errors: locate(errors),
    warnings: locate(warnings),
    ...(errors.length > limit && { totalErrors: errors.length }),
    ...(warnings.length > limit && { totalWarnings: warnings.length }),
  };
}

/** The rules that let every device reach everything, in the order of their lines. */
export function allowAllRules(policy: Policy, tailnet: Tailnet): { line: number; message: string }[] {
  const rules = openRules(compile({ policy, tailnet }));
  return rules
    .map(({ at, message }) => ({ line: policy.lineOf(at.path), message }))
    .toSorted((a, b) => a.line - b.line);
}

/** Whether some of its entries have errors or are not understood. A failing test is not such an entry. */
export function hasFaultyEntries(policy: Policy, tailnet: Tailnet): boolean {
  const { report, unclearRules } = compile({ policy, tailnet: { ...tailnet, devices: [] } });
  return report.errors.length > 0 || unclearRules.length > 0;
}

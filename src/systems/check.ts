import { toFailure } from "../errors.js";
import type { Check } from "./system.js";

/** A warning when there is something to fix, and otherwise ok. */
export function checkOf(name: string, detail: string, fix?: string | false): Check {
  return fix ? { name, status: "warn", detail, fix } : { name, status: "ok", detail };
}

export const faultOf = (name: string, detail: string, fix?: string): Check => ({ name, status: "fail", detail, fix });

/** `fix` is used when the error has no hint of its own. */
export function failed(name: string, error: unknown, fix: string): Check {
  const { message, hint } = toFailure(error);
  return faultOf(name, message, hint ?? fix);
}

/** The checks that `run` gives, or one failed check when it throws. */
export function attempt(name: string, fix: string, run: () => Promise<Check[]>): Promise<Check[]> {
  return run().catch((error: unknown) => [failed(name, error, fix)]);
}

export function tally(checks: readonly Check[]): { failed: number; warned: number } {
  const count = (wanted: Check["status"]): number => checks.filter(({ status }) => status === wanted).length;
  return { failed: count("fail"), warned: count("warn") };
}

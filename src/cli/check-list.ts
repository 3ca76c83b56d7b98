import type { Check } from "../systems/system.js";
import { printTable } from "./output.js";

const LABELS = { ok: "ok", warn: "WARN", fail: "FAIL" };

/** One line a check, with the fix below each one that is not ok. */
export function printChecks(checks: readonly Check[]): void {
  printTable(
    checks.flatMap(({ name, status, detail, fix }) => [
      [LABELS[status], name, detail],
      ...(fix && status !== "ok" ? [["", "", `Fix: ${fix}`]] : []),
    ]),
  );
}

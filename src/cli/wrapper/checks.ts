import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import { storedCommandChecks } from "../../doctor/release-checks.js";
import { checkOf } from "../../systems/check.js";
import type { Check } from "../../systems/system.js";
import { PROFILE_ONLY } from "./script.js";

/** Reads a variable that `shellWord` has quoted. */
function variableIn(text: string, name: string): string {
  const word = new RegExp(`^ {2}${name}=(.*)$`, "m").exec(text)?.[1] ?? "";
  return word.replace(/'([^']*)'|\\(')/g, "$1$2");
}

/** The command that writes this wrapper again, with the limits that it has. */
export async function reinstallAdvice(path: string): Promise<string> {
  const text = await readFile(path, "utf8");
  const [, command, limits = ""] = /^exec .* "\$instance" (mcp|approve --stdio)(.*) "\$@"$/m.exec(text) ?? [];
  const name = /^start-mcp-stdio-(.+)\.sh$/.exec(basename(path))?.[1];
  const which = command === "approve --stdio" ? " --approver" : name ? ` --name ${name}` : "";
  return `Run "netwright wrapper install${which}${limits}" again.`;
}

export const isApprover = (path: string): boolean => basename(path).startsWith("start-approver");

/** Nothing if the wrapper starts this release, and is what this release would write. */
export async function outdatedWrapperChecks(path: string): Promise<Check[]> {
  const text = await readFile(path, "utf8");
  const name = basename(path);
  const fix = await reinstallAdvice(path);
  const paths = { node: variableIn(text, "node"), script: variableIn(text, "script") };
  const checks = await storedCommandChecks({ name, where: "It", ...paths, fix });
  if (checks.length > 0 || isApprover(path) || text.includes(PROFILE_ONLY)) return checks;
  return [checkOf(name, "An earlier release wrote it, and it does not pass on every profile.", fix)];
}

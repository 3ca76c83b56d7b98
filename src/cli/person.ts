import { z } from "zod";
import { shownExposure } from "../changes/plan/exposure-diff.js";
import { withExposure } from "../changes/plan/exposure-text.js";
import { Failure } from "../errors.js";
import { runTool } from "../server/call.js";
import type { Runtime } from "../server/runtime.js";
import { askYesNo, hasTerminal, print, printJson } from "./output.js";
import { showingProgress } from "./progress.js";

export const EVERY_TOOLSET = { toolsets: [{ names: ["all"], source: "the command line" }] };

/** Runs a tool for the person at the command line, who needs no one else's approval. */
export function runAsPerson(runtime: Runtime, tool: string, args: object): Promise<object> {
  const caller = { actor: runtime.actor("cli"), access: EVERY_TOOLSET, byPerson: true };
  return showingProgress("Reading the current state", () => runTool(runtime, caller, tool, args));
}

const sentences = z.array(z.string()).default([]);
const shownChange = z.object({
  summary: z.string(),
  diff: z.string().default(""),
  exposure: shownExposure.optional(),
  risks: sentences,
  warnings: sentences,
  applied: z.boolean().optional(),
  changeId: z.string().optional(),
  live: z.boolean().optional(),
  left: z.array(z.object({ summary: z.string(), reason: z.string() })).catch([]),
});

/** Prints a planned or an applied change. */
export function printChange(change: unknown): void {
  const { summary, diff, exposure, risks, left } = shownChange.parse(change);
  print(summary);
  if (diff) print(`\n${withExposure(diff, exposure)}\n`);
  for (const risk of risks) print(`Risk: ${risk}`);
  for (const each of left) print(`Not undone: ${each.summary}. ${each.reason}`);
  printOutcome(change);
}

/** Prints how a change went, without the warnings that its preview has shown already. */
export function printOutcome(change: unknown, shown: readonly string[] = []): void {
  const { warnings, applied, changeId, live } = shownChange.parse(change);
  for (const warning of warnings) if (!shown.includes(warning)) print(`Warning: ${warning}`);
  if (applied)
    print(`Applied as ${changeId}${live === false ? ", but not live yet: the running system does not show it" : ""}.`);
}

export interface WriteFlags {
  dryRun?: boolean;
  yes?: boolean;
  json?: boolean;
}

/** Makes a write and prints it. A risky one is shown first and asked about, unless `--yes` was given. */
export async function writeAsPerson(
  flags: WriteFlags,
  write: (controls: { dryRun?: boolean; confirm?: boolean }) => Promise<object>,
): Promise<void> {
  const show = flags.json ? printJson : printChange;
  try {
    show(await write({ dryRun: flags.dryRun, confirm: flags.yes }));
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    if (error.code === "conflict" && typeof error.details.diff === "string") print(error.details.diff);
    if (error.code !== "confirmation_required") throw error;
    show(error.details);
    if (!hasTerminal())
      throw new Failure(
        error.code,
        "This change needs confirming, and there is no terminal to ask on.",
        "Read its risks above, then repeat the command with --yes.",
      );
    if (!(await askYesNo("Apply it?"))) throw new Failure("denied", "Nothing was changed.");
    await writeAsPerson({ ...flags, yes: true }, write);
  }
}

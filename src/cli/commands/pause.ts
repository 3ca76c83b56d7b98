import { type Command, Option } from "commander";
import { z } from "zod";
import { PAUSE_TOOL } from "../../changes/undo/pauses.js";
import { AUDIENCES } from "../../routes/audience.js";
import { runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";
import { type WriteFlags, printChange, runAsPerson } from "../person.js";

interface PauseFlags extends WriteFlags {
  audience?: string;
  except?: string[];
  ttl?: string;
}

const notes = z.array(z.object({ entry: z.string(), reason: z.string() })).default([]);
const outcome = z.object({ spared: notes, notClosed: notes, applied: z.boolean(), notWritten: z.unknown().optional() });

/** It asks nothing: whoever types this is in a hurry, and `resume` takes it back. */
async function pause({ audience, except, ttl, dryRun, json }: PauseFlags, command: Command): Promise<void> {
  const result = await runAsPerson(runtimeOf(command), PAUSE_TOOL, { audience, except, ttl, dryRun, confirm: true });
  const { spared, notClosed, applied, notWritten } = outcome.parse(result);
  if (!dryRun && (notClosed.length > 0 || notWritten !== undefined)) process.exitCode = 1;
  if (json) return printJson(result);
  printChange(applied ? { ...result, risks: [] } : result);
  for (const { entry, reason } of spared) print(`Stays open: ${entry}. ${reason}`);
  for (const { entry, reason } of notClosed) print(`Not closed: ${entry}. ${reason}`);
  if (applied) print('To open these again, run "netwright resume".');
}

export function register(program: Command): void {
  program
    .command("pause")
    .description("close everything that is public, at once")
    .addOption(new Option("--audience <audience>", "whom to shut out; internet by default").choices(AUDIENCES))
    .option("--except <entry...>", "entries that stay open; * stands for any text")
    .option("--ttl <length>", "resume by itself after this long, such as 30m")
    .option("--dry-run", "only show what it would do")
    .option("-y, --yes", "accepted for scripts; a pause never asks")
    .option("--json", "print JSON")
    .action(pause);
}

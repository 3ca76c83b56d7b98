import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Command } from "commander";
import type { WriteContext } from "../../changes/write-context.js";
import { recordRefusal } from "../../changes/write-path.js";
import { messageOf, toFailure } from "../../errors.js";
import { SETTINGS_FILE } from "../../instance/instance.js";
import { logLine } from "../../secrets/scrub.js";
import { recordHostAction } from "../../systems/ziti/enrollment/journal.js";
import { runtimeOf } from "../options.js";

interface HostAction<Result> {
  tool: string;
  args: object;
  /** What an undo answers. */
  irreversible: string;
  run(): Promise<Result>;
  /** Undefined when nothing changed. */
  summaryOf(result: Result): string | undefined;
}

/** A certificate must not lapse because the settings are broken or the journal cannot be written. */
async function record(command: Command, write: (context: WriteContext) => Promise<void>): Promise<void> {
  const runtime = runtimeOf(command);
  if (![SETTINGS_FILE, "state"].some((name) => existsSync(join(runtime.dir, name)))) return;
  try {
    await write(await runtime.context(runtime.actor("cli")));
  } catch (error) {
    logLine(`The outcome could not be journalled: ${messageOf(error)}`);
  }
}

/** Runs an action on this host's own credential, and journals its outcome if the host has an instance. */
export async function journalled<Result>(command: Command, action: HostAction<Result>): Promise<Result> {
  const { tool, args, irreversible } = action;
  const result = await action.run().catch(async (error: unknown) => {
    await record(command, (context) => recordRefusal(context, tool, args, toFailure(error)));
    throw error;
  });
  const summary = action.summaryOf(result);
  if (summary === undefined) return result;
  await record(command, (context) => recordHostAction(context, { tool, args, summary, irreversible }));
  return result;
}

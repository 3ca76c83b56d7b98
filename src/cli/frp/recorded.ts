import type { Command } from "commander";
import { type OwnerAction, recordAction } from "../../changes/apply/owner-action.js";
import { runtimeOf } from "../options.js";

/** Runs the part of a command that changes something, as the instance's only writer and on the record. */
export async function recorded<T extends object>(
  command: Command,
  action: OwnerAction,
  act: () => Promise<T>,
): Promise<T> {
  const runtime = runtimeOf(command);
  return recordAction(await runtime.context(runtime.actor("cli")), action, act);
}

import type { Context } from "../changes/context.js";
import { UNKNOWN_PROGRAM } from "../systems/host/programs.js";
import { identifyTargets } from "../systems/host/targets.js";
import type { SystemExposure } from "./chains.js";
import type { Differences } from "./differences.js";

const MOST_NOTES = 10;

function unseenPrograms(rows: readonly SystemExposure[]): string[] {
  return rows
    .filter(({ program }) => program === UNKNOWN_PROGRAM)
    .map(({ target }) => `Which program listens on ${target} is unknown: this user cannot see its process.`);
}

/** Adds what answers at each target that a change opens beyond this machine. No other is looked up. */
export async function identifyOpened(
  context: Context,
  { opened, changed, closed }: Differences,
): Promise<{ differences: Differences; notes: string[] }> {
  const outside = [...opened, ...changed].map(({ row }) => row).filter(({ audience }) => audience !== "local");
  const rows = await identifyTargets(context, outside);
  const identified = new Map(outside.map((row, index) => [row, rows[index]]));
  const withProgram = <T extends { row: SystemExposure }>(each: T): T => ({
    ...each,
    row: identified.get(each.row) ?? each.row,
  });
  return {
    differences: { opened: opened.map(withProgram), changed: changed.map(withProgram), closed },
    notes: [...new Set(unseenPrograms(rows))].slice(0, MOST_NOTES),
  };
}

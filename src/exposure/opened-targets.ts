import type { Context } from "../changes/context.js";
import type { Doubt } from "../changes/plan/effect.js";
import { messageOf } from "../errors.js";
import { localhostWarning } from "../systems/host/connectors.js";
import { runningContainers } from "../systems/host/docker.js";
import { UNKNOWN_PROGRAM } from "../systems/host/programs.js";
import { identifyTargets } from "../systems/host/targets.js";
import { plannedRow, type SystemExposure } from "./chains.js";
import type { Differences } from "./differences.js";

const MOST_NOTES = 10;

export interface Identified {
  differences: Differences;
  notes: string[];
  doubts: Doubt[];
}

function unseenPrograms(rows: readonly SystemExposure[]): string[] {
  return rows
    .filter(({ program }) => program === UNKNOWN_PROGRAM)
    .map(({ target }) => `Which program listens on ${target} is unknown: this user cannot see its process.`);
}

/** Without a target, a row may have any port that a rule lists. */
const withAnyTarget = (row: SystemExposure): Doubt["rows"][number] => ({ ...plannedRow(row), target: undefined });

function unknownTargets(rows: readonly SystemExposure[]): Doubt[] {
  const doubts = new Map<string, Doubt>();
  for (const row of rows) {
    const { entry, hops, targetUnknown: reason } = row;
    if (reason === undefined) continue;
    const doubt = doubts.get(reason) ?? {
      source: hops.at(-1) ?? entry,
      reason,
      question: `What ${entry} leads to`,
      rows: [],
    };
    doubts.set(reason, doubt);
    doubt.rows.push(withAnyTarget(row));
  }
  return [...doubts.values()];
}

/** Adds what answers at each target that a change opens beyond this machine. No other is looked up. */
export async function identifyOpened(context: Context, differences: Differences): Promise<Identified> {
  const { opened, changed, closed } = differences;
  // Tailscale's and Ziti's targets are reached from other machines.
  const outside = [...opened, ...changed].filter(
    ({ row }) => row.audience !== "local" && !["tailscale", "ziti"].includes(row.system),
  );
  if (outside.length === 0) return { differences, notes: [], doubts: [] };
  const moved = outside.filter((each) => !("before" in each) || each.before.target !== each.row.target);
  const doubts = unknownTargets(moved.map(({ row }) => row));
  const containers = await runningContainers(context).catch((error: unknown) => {
    context.signal?.throwIfAborted();
    const rows = moved.filter(({ row }) => row.endpoint).map(({ row }) => withAnyTarget(row));
    const question = "Whether the target is a container";
    if (rows.length > 0) doubts.push({ source: "Docker", reason: messageOf(error), question, rows });
    return [];
  });
  // A rule that a row broke before is not newly broken, so its earlier version needs a container's port too.
  const earlier =
    containers.length > 0 ? [...changed.map(({ before }) => before), ...closed.map(({ row }) => row)] : [];
  const asked = [...outside.map(({ row }) => row), ...earlier];
  const rows = await identifyTargets(context, asked, containers);
  const answers = new Map(asked.map((row, index) => [row, rows[index]]));
  const known = (row: SystemExposure): SystemExposure => answers.get(row) ?? row;
  const notes = [
    ...moved.flatMap(({ chain }) => localhostWarning(context.instance, containers, chain.routes[0]) ?? []),
    ...unseenPrograms(moved.map(({ row }) => known(row))),
  ];
  return {
    differences: {
      ...differences,
      opened: opened.map((each) => ({ ...each, row: known(each.row) })),
      changed: changed.map((each) => ({ ...each, row: known(each.row), before: known(each.before) })),
      closed: closed.map((each) => ({ ...each, row: known(each.row) })),
    },
    notes: [...new Set(notes)].slice(0, MOST_NOTES),
    doubts,
  };
}

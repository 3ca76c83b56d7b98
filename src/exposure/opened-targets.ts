// Looks up which program or container answers at each target that a change opens, so that the preview can say
// "localhost:7777 (redis-server)". What cannot be looked up becomes a doubt, which the write path weighs.

import type { Asking, Doubt } from "../changes/plan/comparison.js";
import { cached } from "../formats/maps.js";
import { UNKNOWN_PROGRAM } from "../routes/route.js";
import { plannedRowOf } from "../routes/rows.js";
import type { WayIn } from "./chains.js";
import type { Differences } from "./differences.js";
import { inspectTargets, type SuiteContext } from "./sources.js";

const MOST_NOTES = 10;

type Identified = { differences: Differences; notes: string[]; doubts: Doubt[] };

function unseenPrograms(rows: readonly WayIn[]): string[] {
  return rows
    .filter(({ program }) => program === UNKNOWN_PROGRAM)
    .map(({ target }) => `Which program listens on ${target} is unknown: this user cannot see its process.`);
}

/** Without a target, a row may have any port that a rule lists. */
const withAnyTarget = (row: WayIn): Doubt["rows"][number] => ({ ...plannedRowOf(row), target: undefined });

function unknownTargets(rows: readonly WayIn[]): Doubt[] {
  const doubts = new Map<string, Doubt>();
  for (const row of rows) {
    const { entry, hops, targetUnknown: reason } = row;
    if (reason === undefined) continue;
    const doubt = { source: hops.at(-1) ?? entry, reason, question: `What ${entry} leads to`, rows: [] };
    cached(doubts, reason, () => doubt).rows.push(withAnyTarget(row));
  }
  return [...doubts.values()];
}

/** Adds what answers at each target that a change opens beyond this machine, and tells who else leads to one that it leaves. */
export async function identifyOpened(context: SuiteContext, found: Differences, asking: Asking): Promise<Identified> {
  const { opened, changed, closed } = found;
  const outside = [...opened, ...changed].filter(({ row }) => row.audience !== "local" && !row.dialledElsewhere);
  const vacated = changed.flatMap(({ row, before }) =>
    before.endpoint && before.target !== row.target && !before.dialledElsewhere ? before.endpoint : [],
  );
  if (outside.length + vacated.length === 0 || asking === "never") return { differences: found, notes: [], doubts: [] };
  const moved = outside.filter((each) => !("before" in each) || each.before.target !== each.row.target);
  const inspector = await inspectTargets(context);
  context.signal?.throwIfAborted();
  // A rule that a row broke before is not newly broken, so its earlier version is looked up too.
  const earlier = outside.length > 0 ? [...changed.map(({ before }) => before), ...closed.map(({ row }) => row)] : [];
  const asked = [...outside.map(({ row }) => row), ...earlier];
  const rows = await inspector.identify(asked);
  const answers = new Map(asked.map((row, index) => [row, rows[index]]));
  const known = (row: WayIn): WayIn => answers.get(row) ?? row;
  const doubts = unknownTargets(moved.map(({ row }) => known(row)));
  if (inspector.unread) {
    const local = moved.filter(({ row }) => row.endpoint).map(({ row }) => withAnyTarget(row));
    if (local.length > 0)
      doubts.push({ ...inspector.unread, question: "Whether the target is a container", rows: local });
  }
  const notes = [
    ...(vacated.length > 0 ? await inspector.leftBehind(vacated) : []),
    ...moved.flatMap(({ chain }) => inspector.warningFor(chain.routes[0]) ?? []),
    ...unseenPrograms(moved.map(({ row }) => known(row))),
  ];
  return {
    differences: {
      ...found,
      opened: opened.map((each) => ({ ...each, row: known(each.row) })),
      changed: changed.map((each) => ({ ...each, row: known(each.row), before: known(each.before) })),
      closed: closed.map((each) => ({ ...each, row: known(each.row) })),
    },
    notes: [...new Set(notes)].slice(0, MOST_NOTES),
    doubts,
  };
}

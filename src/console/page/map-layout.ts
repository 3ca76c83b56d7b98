import { targetText } from "../../routes/target-text.js";
import type { RankedRow } from "./exposure-rows.js";

export interface Box {
  role: "entry" | "hop" | "target";
  label: string;
  /** The rows that pass it. */
  rows: RankedRow[];
  x: number;
  y: number;
  width: number;
  height: number;
}

export interface Link {
  row: RankedRow;
  /** An SVG path, which ends at `tip` heading right. */
  path: string;
  tip: { x: number; y: number };
}

export interface Lane {
  boxes: Box[];
  links: Link[];
  height: number;
}

export interface Column {
  x: number;
  width: number;
}

/** Where each stage stands. A narrow picture has no hop columns: it stacks each row's stages instead. */
export interface Grid {
  narrow: boolean;
  audience: Column;
  entry: Column;
  hops: Column[];
  target: Column;
}

export const PAD = 14;
export const BOX_HEIGHT = 42;
export const ROW_HEIGHT = 50;
const GAP = 26;
const STEP_HEIGHT = 26;
/** A taller box would have its label scrolled out of sight. */
const MOST_SHARING = 10;

export function gridFor(width: number, rows: readonly RankedRow[]): Grid {
  const audience = { x: PAD, width: 100 };
  if (width < 860) {
    const indented = (x: number): Column => ({ x, width: width - x - PAD });
    return { narrow: true, audience, entry: indented(44), hops: [], target: indented(76) };
  }
  const longest = Math.max(1, ...rows.map(({ hops }) => hops.length));
  const count = Math.min(longest, width < 1100 ? 2 : 3);
  const start = audience.x + audience.width + GAP + 14;
  const unit = (width - PAD - start - GAP * (count + 1)) / (1.75 + count + 1.2);
  const entry = { x: start, width: unit * 1.75 };
  const after = (index: number): number => start + entry.width + GAP + index * (unit + GAP);
  const hops = Array.from({ length: count }, (_, index) => ({ x: after(index), width: unit }));
  return { narrow: false, audience, entry, hops, target: { x: after(count), width: unit * 1.2 } };
}

/** From a trunk at `x`, which starts at `top`, round a corner to the box. */
function branch(row: RankedRow, x: number, top: number, to: Box): Link {
  const y = to.y + to.height / 2;
  return { row, path: `M${x} ${top}V${y - 6}q0 6 6 6H${to.x}`, tip: { x: to.x, y } };
}

function straight(row: RankedRow, from: number, to: number, y: number): Link {
  return { row, path: `M${from} ${y}H${to}`, tip: { x: to, y } };
}

/** One line a row, so no links cross. A hop or target that neighbours share is one tall box. */
function wideLane(rows: readonly RankedRow[], grid: Grid): Lane {
  const lane: Lane = { boxes: [], links: [], height: rows.length * ROW_HEIGHT - ROW_HEIGHT + BOX_HEIGHT };
  const audienceEnd = grid.audience.x + grid.audience.width;
  let above: Box[] = [];
  for (const [index, row] of rows.entries()) {
    const y = index * ROW_HEIGHT;
    const middle = y + BOX_HEIGHT / 2;
    const last = grid.hops.length - 1;
    const hops = row.hops.length > last + 1 ? [...row.hops.slice(0, last), row.hops.slice(last).join(" → ")] : row.hops;
    const at = (role: Box["role"], label: string, column: Column): Box => {
      const shared = above.find((box) => box.x === column.x && box.label === label && box.rows.length < MOST_SHARING);
      const box = shared ?? { role, label, rows: [], ...column, y, height: 0 };
      if (!shared) lane.boxes.push(box);
      box.rows.push(row);
      box.height = y + BOX_HEIGHT - box.y;
      return box;
    };
    const entry = at("entry", row.entry, grid.entry);
    const onward = [
      ...grid.hops.flatMap((column, stage) => (hops[stage] === undefined ? [] : at("hop", hops[stage], column))),
      at("target", targetText(row), grid.target),
    ];
    const trunkTop = Math.max(BOX_HEIGHT / 2, middle - ROW_HEIGHT - 6);
    lane.links.push(
      index === 0 ? straight(row, audienceEnd, entry.x, middle) : branch(row, audienceEnd + 16, trunkTop, entry),
    );
    let from = entry;
    for (const to of onward) {
      lane.links.push(straight(row, from.x + from.width, to.x, middle));
      from = to;
    }
    above = onward;
  }
  return lane;
}

function narrowLane(rows: readonly RankedRow[], grid: Grid): Lane {
  const lane: Lane = { boxes: [], links: [], height: BOX_HEIGHT };
  let trunkTop = BOX_HEIGHT;
  for (const row of rows) {
    const y = lane.height + 12;
    const entry: Box = { role: "entry", label: row.entry, rows: [row], ...grid.entry, y, height: BOX_HEIGHT };
    const onward = [...row.hops, targetText(row)].map((label, stage): Box => {
      const role = stage < row.hops.length ? "hop" : "target";
      const top = y + BOX_HEIGHT + 5 + stage * (STEP_HEIGHT + 5);
      return { role, label, rows: [row], ...grid.target, y: top, height: STEP_HEIGHT };
    });
    lane.boxes.push(entry, ...onward);
    lane.links.push(
      branch(row, PAD + 10, trunkTop, entry),
      ...onward.map((box) => branch(row, entry.x + 12, y + BOX_HEIGHT, box)),
    );
    trunkTop = y + BOX_HEIGHT / 2 - 6;
    lane.height = y + BOX_HEIGHT + onward.length * (STEP_HEIGHT + 5);
  }
  return lane;
}

/** The rows of one audience, whose own box is at the top left. */
export function layOutLane(rows: readonly RankedRow[], grid: Grid): Lane {
  return grid.narrow ? narrowLane(rows, grid) : wideLane(rows, grid);
}

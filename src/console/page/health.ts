import type { HistoryEvent } from "../../exposure/model.js";
import { distinct } from "../../formats/maps.js";
import type { Health, Strip, Times } from "../wire.js";
import { type Child, html, svg } from "./dom.js";
import type { RankedRow } from "./exposure-rows.js";
import { badge, moment, notice, opener, table, type Tone } from "./parts.js";
import { read } from "./server.js";
import { momentOf, spanOf, withLocalTimes } from "./wording.js";

export function healthBadge({ health, live }: RankedRow): HTMLElement {
  if (live === false) return badge("high", "not served");
  if (health === undefined) return badge("plain", "not probed");
  return badge(health === "up" ? "good" : "high", health);
}

/** A time when nothing watched is never drawn as up. */
function kindOf({ up, down, unknown }: Times): string {
  if (down > 0) return down >= up ? "high" : "medium";
  if (up > unknown) return "good";
  return up + unknown > 0 ? "unwatched" : "closed";
}

function wordsFor({ up, down, unknown }: Times): string {
  const parts = [
    up && `up for ${spanOf(up)}`,
    down && `down for ${spanOf(down)}`,
    unknown && `not watched for ${spanOf(unknown)}`,
  ];
  return parts.filter(Boolean).join(", ") || "not open";
}

/** Draws any entry's strip of this period. */
function stripDrawer({ from, partMs, entries }: Strip, period: string): (entry: string) => Child {
  const byEntry = new Map(entries);
  const starts = (entries[0]?.[1] ?? []).map((_, index) => momentOf(new Date(from + index * partMs).toISOString()));
  return (entry) => {
    const parts = byEntry.get(entry);
    if (!parts) return html("small", {}, `${period}: no record`);
    const sum = (health: keyof Times): number => parts.reduce((total, part) => total + part[health], 0);
    const total = { up: sum("up"), down: sum("down"), unknown: sum("unknown") };
    const watched = total.up + total.down;
    const share =
      watched > 0 ? `${Math.floor((1000 * total.up) / watched) / 10}% up of ${spanOf(watched)} watched` : "not watched";
    const bars = parts.map((part, index) =>
      svg(
        "rect",
        { class: kindOf(part), x: index * 10, width: 8, height: 20, rx: 1.5 },
        svg("title", {}, `From ${starts[index]}: ${wordsFor(part)}`),
      ),
    );
    const shape = { viewBox: `0 0 ${parts.length * 10 - 2} 20`, preserveAspectRatio: "none" };
    const picture = svg("svg", { class: "strip", ...shape, role: "img", "aria-label": wordsFor(total) }, ...bars);
    return html("div", {}, picture, html("small", {}, `${period}: ${share}`));
  };
}

/** More would take the browser seconds to draw. */
const MOST_ENTRIES = 200;

export function healthTable(rows: readonly RankedRow[], health: Health, open: (row: RankedRow) => void): HTMLElement {
  const [day, week] = [stripDrawer(health.day, "24 hours"), stripDrawer(health.week, "7 days")];
  const isFailing = ({ health: now, live }: RankedRow): number => Number(now === "down" || live === false);
  const entries = distinct(
    rows.toSorted((a, b) => isFailing(b) - isFailing(a)),
    ({ entry }) => entry,
  );
  const rowOf = (row: RankedRow): Child[] => [
    opener(`way ${row.entry} ${row.target}`, () => open(row), html("code", {}, row.entry)),
    healthBadge(row),
    day(row.entry),
    week(row.entry),
  ];
  const advice = 'Add "probe: {}" and "watch: 5m" to netwright.yaml.';
  return html(
    "div",
    {},
    !health.isWatched && html("div", { class: "padded" }, notice("plain", "Nothing watches these entries.", advice)),
    table("health", ["Entry", "Now", "Last day", "Last week"], entries.slice(0, MOST_ENTRIES).map(rowOf)),
    entries.length > MOST_ENTRIES &&
      html("p", { class: "foot muted" }, `${entries.length - MOST_ENTRIES} more are not shown. Use the filter.`),
  );
}

const EVENT_TONES: Record<HistoryEvent["event"], Tone> = {
  opened: "low",
  changed: "low",
  closed: "plain",
  up: "good",
  down: "high",
};

/** The latest events of one entry. */
export async function eventsOf(entry: string): Promise<Child[]> {
  const { items } = await read("history", { entry, limit: "8" });
  const own = items.filter((each) => each.entry === entry);
  const lineOf = ({ ts, event, detail = "" }: HistoryEvent): HTMLElement =>
    html(
      "li",
      {},
      badge(EVENT_TONES[event], event),
      html("div", {}, moment(ts), html("small", {}, withLocalTimes(detail))),
    );
  return own.length > 0 ? [html("h3", {}, "Latest events"), html("ol", { class: "findings" }, ...own.map(lineOf))] : [];
}

import type { UnknownSystem } from "../../exposure/model.js";
import { occupantText } from "../../routes/target-text.js";
import { type Child, svg } from "./dom.js";
import { describeRow, protectionOf, type RankedRow } from "./exposure-rows.js";
import { type Box, BOX_HEIGHT, type Grid, gridFor, layOutLane, type Link, PAD, ROW_HEIGHT } from "./map-layout.js";
import { AUDIENCE_NAMES, counted, momentOf, visible } from "./wording.js";

const FONTS = { name: "12.5px", note: "11.5px" };
const ruler = document.createElement("canvas").getContext("2d");

type Font = keyof typeof FONTS;

const rootStyle = getComputedStyle(document.documentElement);

function widthOf(text: string, kind: Font): number {
  if (!ruler) return 0;
  ruler.font = `${FONTS[kind]} ${rootStyle.getPropertyValue(kind === "name" ? "--mono" : "--sans")}`;
  return ruler.measureText(text).width;
}

/** SVG text neither wraps nor clips. A name loses its middle, since both the host and the port matter. */
function fitted(text: string, kind: Font, width: number): string {
  const characters = Array.from(visible(text));
  let shown = characters.join("");
  for (let keep = Math.min(characters.length, 200); keep > 2 && widthOf(shown, kind) > width; keep--) {
    const tail = kind === "name" ? Math.floor(keep * 0.4) : 0;
    shown = `${characters.slice(0, keep - 1 - tail).join("")}…${characters.slice(characters.length - tail).join("")}`;
  }
  return shown;
}

function textLine(text: string, kind: Font, x: number, y: number, width: number): SVGElement {
  return svg("text", { class: kind, x, y, "font-size": FONTS[kind] }, fitted(text, kind, width));
}

function twoLines(name: string, note: string, { x, y, width }: Pick<Box, "x" | "y" | "width">): Child[] {
  return [textLine(name, "name", x + 10, y + 18, width - 20), textLine(note, "note", x + 10, y + 33, width - 20)];
}

/** The protection comes first and is never cut. Other notes follow where they fit whole. */
function entryNote(row: RankedRow, { x, y }: Box, width: number): SVGElement {
  const others = [
    row.health === "down" && "down",
    row.firewall === "blocked" && "blocked by the firewall",
    row.live === false && "not served now",
    row.expiresAt && `until ${momentOf(row.expiresAt)}`,
    row.system,
  ];
  let text = protectionOf(row);
  for (const note of others) if (note && widthOf(`${text} · ${note}`, "note") <= width) text += ` · ${note}`;
  const squeezed = widthOf(text, "note") > width && { textLength: width, lengthAdjust: "spacingAndGlyphs" };
  return svg("text", { class: "note", x: x + 10, y: y + 33, "font-size": FONTS.note, ...squeezed }, text);
}

function drawLink({ row, path, tip }: Link): SVGElement {
  return svg(
    "g",
    { class: `wire ${row.findings[0]?.severity ?? ""} ${row.live === false ? "idle" : ""}` },
    svg("path", { d: path }),
    svg("path", { class: "tip", d: `M${tip.x} ${tip.y}l-6 -3.5v7z` }),
  );
}

function drawBox(box: Box, open: (row: RankedRow) => void): SVGElement {
  const { role, label, rows, x, y, width, height } = box;
  const frame = svg("rect", { x, y, width, height, rx: 6 });
  const [row] = rows;
  if (role !== "entry" || !row) {
    const kind = role === "hop" ? "note" : "name";
    const occupant = role === "target" && height >= BOX_HEIGHT && row && occupantText(row);
    const text = occupant
      ? twoLines(row.target, occupant, box)
      : [textLine(label, kind, x + 10, y + Math.min(height, BOX_HEIGHT) / 2 + 4, width - 20)];
    const tone = role === "target" && rows.length === 1 ? (row?.findings[0]?.severity ?? "") : "";
    return svg("g", { class: `${role} ${tone}`, "aria-hidden": "true" }, svg("title", {}, label), frame, ...text);
  }
  const severity = row.findings[0]?.severity;
  const element = svg(
    "g",
    { class: `entry ${severity ?? ""}`, role: "button", tabindex: -1, "data-key": `way ${row.entry} ${row.target}` },
    svg("title", {}, describeRow(row)),
    frame,
    textLine(label, "name", x + 10, y + 18, width - 20),
    entryNote(row, box, width - 20 - (severity ? 66 : 0)),
    severity && svg("text", { class: "flag", x: x + width - 10, y: y + 33 }, `▲ ${severity.toUpperCase()}`),
  );
  element.addEventListener("click", () => open(row));
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    open(row);
  });
  return element;
}

function audienceBox(name: string, note: string, { x, width }: Grid["audience"]): SVGElement {
  return svg(
    "g",
    { class: "audience" },
    svg("rect", { x, width, height: BOX_HEIGHT, rx: 6 }),
    svg("text", { class: "title", x: x + 10, y: 18 }, name),
    svg("text", { x: x + 10, y: 33, "font-size": FONTS.note }, note),
  );
}

interface Band {
  kind: string;
  height: number;
  content: Child[];
}

function unknownBand(unknown: readonly UnknownSystem[], grid: Grid): Band {
  const top = grid.narrow ? ROW_HEIGHT : 0;
  const { x } = grid.entry;
  const width = grid.target.x + grid.target.width - x;
  const boxes = unknown.map(({ system, reason }, index) => {
    const y = top + index * ROW_HEIGHT;
    return svg(
      "g",
      { class: "unasked" },
      svg("title", {}, `${system}: ${reason}`),
      svg("rect", { x, y, width, height: BOX_HEIGHT, rx: 6 }),
      ...twoLines(`${system}: exposure not known`, reason, { x, y, width }),
    );
  });
  const label = audienceBox(
    "Unknown",
    counted(new Set(unknown.map(({ system }) => system)).size, "system"),
    grid.audience,
  );
  return { kind: "unknown", height: top + (unknown.length - 1) * ROW_HEIGHT + BOX_HEIGHT, content: [label, ...boxes] };
}

function columnTitles({ audience, entry, hops: [hop], target }: Grid): SVGElement[] {
  const titles = { Audience: audience, Entry: entry, Through: hop ?? entry, Target: target };
  return Object.entries(titles).map(([title, { x }]) =>
    svg("text", { class: "column", x, y: 21, "aria-hidden": "true" }, title),
  );
}

/** The picture is one stop for the Tab key, however many rows it has; the arrow keys move inside it. */
function addArrowKeys(picture: SVGElement): void {
  const entries = [...picture.querySelectorAll<SVGElement>(".entry")];
  entries[0]?.setAttribute("tabindex", "0");
  picture.addEventListener("keydown", (event) => {
    const at = entries.findIndex((entry) => entry === event.target);
    const moves: Record<string, number> = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: entries.length - 1 };
    const next = entries[moves[event.key] ?? -1];
    if (!next) return;
    event.preventDefault();
    for (const entry of entries) entry.setAttribute("tabindex", entry === next ? "0" : "-1");
    next.focus();
  });
}

export function drawMap(
  rows: readonly RankedRow[],
  unknown: readonly UnknownSystem[],
  width: number,
  open: (row: RankedRow) => void,
): SVGElement {
  const grid = gridFor(width, rows);
  const bands = Object.entries(AUDIENCE_NAMES).flatMap(([audience, name]): Band[] => {
    const own = rows.filter((row) => row.audience === audience);
    if (own.length === 0) return [];
    const { boxes, links, height } = layOutLane(own, grid);
    const label = audienceBox(name, counted(own.length, "way in", "ways in"), grid.audience);
    // Reversed, so that the colour of the worst finding lies on top where links share a trunk.
    const content = [...links.toReversed().map(drawLink), label, ...boxes.map((box) => drawBox(box, open))];
    return [{ kind: audience, height, content }];
  });
  if (unknown.length > 0) bands.push(unknownBand(unknown, grid));

  const picture = svg("svg", { class: "map", role: "group", "aria-label": "Exposure map", width });
  let top = grid.narrow ? -1 : 32;
  if (!grid.narrow) picture.append(...columnTitles(grid));
  for (const { kind, height, content } of bands) {
    picture.append(
      svg("path", { class: "rule", d: `M0 ${top + 0.5}H${width}` }),
      svg("g", { class: kind, transform: `translate(0 ${top + PAD})` }, ...content),
    );
    top += height + 2 * PAD;
  }
  picture.setAttribute("height", String(top));
  addArrowKeys(picture);
  return picture;
}

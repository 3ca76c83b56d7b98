import { Failure } from "../../errors.js";
import { type Brackets, HASH_FILLER, insertItem, removeItem, restoreItem } from "../brackets.js";
import type { Draft } from "../checked-edit.js";
import { type DataPath, describePath, isRecord } from "../data.js";
import { defineFormat } from "../editor.js";
import type { Format, ParsedDocument } from "../format.js";
import { indentAt, lineFinder, nextLine } from "../lines.js";
import { isFilled } from "../plain-data.js";
import { quoteLike } from "../quote.js";
import { RecentParses } from "../recent-parses.js";
import { insertAt, type Splice } from "../splice.js";
import { insertAbove, insertBelow, placeAbove, removeStatements, type Statement, tableEnd } from "../statements.js";
import { keysOf, type Layout, layoutOf, type Place, placesAlong } from "./layout.js";
import { tomlData } from "./parse.js";
import { inlinePair, inlineText, pairLines, tableLines } from "./render.js";

type TomlDocument = ParsedDocument & { layout(): Layout };

const recentParses = new RecentParses<TomlDocument>();

function parseToml(text: string, file: string): TomlDocument {
  const recent = recentParses.get(file, text);
  if (recent) return recent;
  const lineAt = lineFinder(text);
  let known: Layout | undefined;
  // Most reads want only the data, and finding the positions takes several times as long.
  const layout = (): Layout => (known ??= layoutOf(text, file));
  const lineOf = (path: DataPath): number => lineAt(placesAlong(layout(), path).at(-1)?.start ?? 0);
  return recentParses.keep(file, text, { data: tomlData(text, file), lineOf, layout });
}

class TomlDraft implements Draft {
  readonly data: unknown;
  private readonly document: ParsedDocument;
  private readonly layout: Layout;
  private readonly file: string;

  constructor(text: string, file: string) {
    const document = parseToml(text, file);
    this.document = document;
    this.data = document.data;
    this.layout = document.layout();
    this.file = file;
  }

  lineOf(path: DataPath): number {
    return this.document.lineOf(path);
  }

  /** The entries of an inline table with dotted keys are not its keys one for one. */
  isOpaque(path: DataPath): boolean {
    const value = this.placeAt(path)?.value;
    return value?.type === "TOMLInlineTable" && value.body.some((pair) => keysOf(pair).length > 1);
  }

  replace(path: DataPath, value: unknown): Splice[] {
    this.refuseNull(path, value);
    const key = path.at(-1);
    const old = this.placeAt(path)?.value;
    if (old) {
      const [start, end] = old.range;
      const text = typeof value === "string" ? quoteLike(this.layout.text.charAt(start), value) : inlineText(value);
      return [{ start, end, text }];
    }
    if (typeof key !== "string") throw this.notATable(path);
    return [...this.remove(path), ...this.add(path.slice(0, -1), key, value)];
  }

  add(path: DataPath, key: string, value: unknown): Splice[] {
    const { layout } = this;
    const target = [...path, key];
    this.refuseNull(target, value);
    const inline = this.bracketsAt(path);
    if (inline) {
      const pair = inlinePair([key], value);
      return insertItem(inline, inline.items.length, { text: inline.end - inline.start === 2 ? ` ${pair} ` : pair });
    }
    if (path.length === 0 && Array.isArray(value) && value.length > 0 && value.every(isRecord)) {
      return [insertAbove(layout, undefined, value.map((item) => tableLines(target, item)).join("\n"))];
    }
    const places = placesAlong(layout, path);
    const depth = places.findLastIndex(({ section }) => section);
    const { header, pairs = [] } = places[depth]?.section ?? {};
    const relative = target.slice(depth);
    // Below the last of the table's dotted keys that start as this one does, or else at the table's end.
    const last = pairs.at(-1) ?? header;
    const isInTable = ({ index }: Statement): boolean => index > (header?.index ?? -1) && index <= (last?.index ?? -1);
    const related = places.slice(depth + 1).map(({ statements }) => statements.findLast(isInTable));
    const above = related.findLast((statement) => statement) ?? last;
    if (!above) return [insertAbove(layout, layout.all[0], pairLines(relative, value, ""))];
    return [insertAt(nextLine(layout.text, above.end), pairLines(relative, value, indentAt(layout.text, above.start)))];
  }

  insert(path: DataPath, index: number, value: unknown): Splice[] {
    this.refuseNull([...path, index], value);
    const inline = this.bracketsAt(path);
    if (inline) return insertItem(inline, index, { text: inlineText(value) });
    if (!isRecord(value)) throw this.notATable([...path, index]);
    const { text } = this.layout;
    const near = this.placeAt([...path, Math.max(index - 1, 0)]);
    const { header, pairs = [] } = near?.section ?? {};
    const last = near?.statements.at(-1);
    if (!header || !last) return [];
    const indents = { header: indentAt(text, header.start), pairs: indentAt(text, (pairs[0] ?? header).start) };
    const lines = tableLines(path, value, indents);
    if (index === 0) return [insertAbove(this.layout, header, lines)];
    return [insertBelow(this.layout, last, this.placeAt([...path, Math.max(index - 1, 1)])?.statements[0], lines)];
  }

  restore(path: DataPath, index: number, source: string): Splice[] {
    const inline = this.bracketsAt(path);
    if (inline) return restoreItem(inline, index, source);
    const first = this.placeAt([...path, 0])?.statements[0];
    if (index === 0 && first) return [insertAt(placeAbove(this.layout, first), source)];
    const owner = placesAlong(this.layout, path).findLast(({ section }) => section?.header);
    const last = (index > 0 ? this.placeAt([...path, index - 1]) : owner)?.statements.at(-1);
    return [insertAt(last ? tableEnd(this.layout, last) : placeAbove(this.layout, undefined), source)];
  }

  remove(path: DataPath): Splice[] {
    const place = this.placeAt(path);
    if (!place) return [];
    const inline = this.bracketsAt(path.slice(0, -1));
    if (!inline) return removeStatements(this.layout, place.statements);
    return removeItem(
      inline,
      inline.items.findIndex(({ start }) => start === place.start),
    );
  }

  private placeAt(path: DataPath): Place | undefined {
    return placesAlong(this.layout, path)[path.length];
  }

  private bracketsAt(path: DataPath): Brackets | undefined {
    const value = this.placeAt(path)?.value;
    if (!value || value.type === "TOMLValue") return undefined;
    const nodes = value.type === "TOMLArray" ? value.elements : value.body;
    const items = nodes.map(({ range: [start, end] }) => ({ start, end }));
    return { text: this.layout.text, start: value.range[0], end: value.range[1], items, filler: HASH_FILLER };
  }

  private notATable(path: DataPath): Failure {
    const place = path.length > 0 ? `"${describePath(path)}"` : "the top level";
    return new Failure(
      "invalid_input",
      `${this.file}:${this.lineOf(path)}: ${place} must be a table of keys and values.`,
    );
  }

  private refuseNull(path: DataPath, value: unknown): void {
    if (value === null) {
      throw new Failure(
        "invalid_input",
        `${this.file}: "${describePath(path)}" is null, which TOML cannot hold.`,
        "Leave the key out.",
      );
    }
    if (Array.isArray(value)) value.forEach((item, index) => this.refuseNull([...path, index], item));
    else if (isRecord(value)) for (const [key, item] of Object.entries(value)) this.refuseNull([...path, key], item);
  }
}

/** A table of dotted keys, or an array of tables, has no text of its own: it goes with its last entry. */
export function withoutEmptyTables(data: unknown): unknown {
  if (Array.isArray(data)) return data.map(withoutEmptyTables);
  if (!isRecord(data)) return data;
  const entries = Object.entries(data).map(([key, item]): [string, unknown] => [key, withoutEmptyTables(item)]);
  return Object.fromEntries(entries.filter(([, item]) => item === null || typeof item !== "object" || isFilled(item)));
}

/** Removing the last `[[table]]` leaves no key behind, since `key = []` would clash with one added by hand later. */
export const tomlFormat: Format = defineFormat({
  comment: "#",
  parse: parseToml,
  open: (text, file) => new TomlDraft(text, file),
  comparable: withoutEmptyTables,
});

import {
  type CST,
  isCollection,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  visit,
  type YAMLMap,
  type YAMLSeq,
} from "yaml";
import { lineStart } from "../lines.js";
import type { Span } from "../splice.js";
import type { Indents } from "./render.js";
import { keyOf } from "./values.js";

/** Where an entry of a map or list is written. It starts at its key or dash, and ends before any comment. */
export interface Entry extends Span {
  key: string | number | undefined;
  /** Just past the colon or dash. */
  lead: number;
  node: unknown;
  inFlow: boolean;
}

const FILLER = new Set(["space", "newline", "comment", "comma"]);

function tokensOf({ start, key, sep, value }: CST.CollectionItem): CST.Token[] {
  return [...start, key, ...(sep ?? []), value].flatMap((token) => (token && !FILLER.has(token.type) ? [token] : []));
}

function itemsOf(token: CST.Token | undefined): CST.Token[][] {
  const items: CST.CollectionItem[] = token && "items" in token ? token.items : [];
  return items.map(tokensOf).filter((tokens) => tokens.length > 0);
}

// A node's own range is of no use here: that of a block collection takes in the comments of whatever follows.
function endOf(token: CST.Token | undefined): number {
  if (!token) return 0;
  if (token.type === "block-map" || token.type === "block-seq") return endOf(itemsOf(token).at(-1)?.at(-1));
  if (token.type === "flow-collection") return endOf(token.end[0]);
  if (token.type !== "block-scalar") return token.offset + ("source" in token ? token.source.length : 0);
  const [header] = token.props;
  const keepsBlankLines = header && "source" in header && header.source.includes("+");
  const body = keepsBlankLines ? token.source.replace(/\r?\n$/, "") : token.source.trimEnd();
  return body === "" ? endOf(header) : endOf(token.props.at(-1)) + body.length;
}

export function entriesOf(collection: YAMLMap | YAMLSeq): Entry[] {
  const inFlow = collection.flow === true;
  return itemsOf(collection.srcToken).map((tokens, index) => {
    const item: unknown = collection.items[index];
    const indicator = tokens.find(({ type }) => type === (isMap(collection) ? "map-value-ind" : "seq-item-ind"));
    const end = endOf(tokens.at(-1));
    return {
      key: isPair(item) ? keyOf(item.key) : index,
      node: isPair(item) ? item.value : item,
      start: tokens[0]?.offset ?? end,
      lead: indicator ? indicator.offset + 1 : end,
      end,
      inFlow,
    };
  });
}

/** The text of a value, without its anchor and tag. Undefined when nothing is written, as after `key:`. */
export function spanOf(node: unknown): Span | undefined {
  if (!isNode(node) || !node.range || node.range[0] === node.range[1]) return undefined;
  return { start: node.range[0], end: node.srcToken ? endOf(node.srcToken) : node.range[1] };
}

export function isBlock(node: unknown): boolean {
  return isCollection(node) ? !node.flow : isScalar(node) && node.srcToken?.type === "block-scalar";
}

export function columnOf(text: string, offset: number): number {
  return offset - lineStart(text, offset);
}

export function indentsOf(text: string, root: unknown): Indents {
  const found: Partial<Indents> = {};
  visit(isNode(root) ? root : null, {
    Pair(_key, { key, value }) {
      if (!isNode(key) || !key.range || !isCollection(value) || !value.range || value.flow) return undefined;
      const width = columnOf(text, value.range[0]) - columnOf(text, key.range[0]);
      if (isSeq(value) && width >= 0) found.list ??= " ".repeat(width);
      else if (width > 0) found.map ??= " ".repeat(width);
      return found.map !== undefined && found.list !== undefined ? visit.BREAK : undefined;
    },
  });
  return { map: found.map ?? "  ", list: found.list ?? found.map ?? "  " };
}

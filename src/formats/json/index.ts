import { type Brackets, commaAfter, insertItem, removeItem, restoreItem } from "../brackets.js";
import type { Draft } from "../checked-edit.js";
import { type DataPath, isRecord } from "../data.js";
import { defineFormat } from "../editor.js";
import type { Format } from "../format.js";
import { hang, indentAt, startsLine } from "../lines.js";
import { isFilled } from "../plain-data.js";
import { quote } from "../quote.js";
import { insertAt, type Splice } from "../splice.js";
import { type JsonNode, parseJson } from "./parse.js";

interface Habits {
  /** One level of indentation; undefined writes everything on one line. */
  step: string | undefined;
  trailingComma: boolean;
}

const FILLER = /[ \t\r]+|\n|\/\/[^\n]*|\/\*[^]*?\*\//y;
const ONE_LINE: Habits = { step: undefined, trailingComma: false };
const SHORT_LIST = 80;

function render(value: unknown, habits: Habits): string {
  if (!isFilled(value)) return typeof value === "string" ? quote(value) : JSON.stringify(value);
  const isList = Array.isArray(value);
  const items = isList
    ? value.map((item) => render(item, habits))
    : Object.entries(isRecord(value) ? value : {}).map(([key, item]) => `${quote(key)}: ${render(item, habits)}`);
  const [open, close] = isList ? ["[", "]"] : ["{", "}"];
  const line = `${open}${items.join(", ")}${close}`;
  if (habits.step === undefined || (isList && !value.some(isFilled) && line.length <= SHORT_LIST)) return line;
  return `${open}${hang(`\n${items.join(",\n")}`, habits.step)}${habits.trailingComma ? "," : ""}\n${close}`;
}

function childrenOf(node: JsonNode | undefined): JsonNode[] {
  return [...(node?.children?.values() ?? [])];
}

function hasTrailingComma(text: string, node: JsonNode): boolean {
  const children = childrenOf(node);
  const last = children.at(-1);
  if (!last) return false;
  return (
    commaAfter({ text, filler: FILLER }, last.end) !== undefined ||
    children.some((child) => hasTrailingComma(text, child))
  );
}

function habitsOf(text: string, root: JsonNode | undefined): Habits {
  const children = childrenOf(root);
  if (!root || children.length === 0) return { step: "  ", trailingComma: false };
  const indented = children.find((child) => startsLine(text, child.start));
  const isOneLine = !text.slice(root.start, root.end).includes("\n");
  const step = (indented && indentAt(text, indented.start)) || "  ";
  return isOneLine ? ONE_LINE : { step, trailingComma: hasTrailingComma(text, root) };
}

function openJson(text: string, file: string): Draft {
  const document = parseJson(text, file);
  const habits = habitsOf(text, document.root);
  const nodeAt = (path: DataPath): JsonNode | undefined =>
    path.reduce<JsonNode | undefined>((node, key) => node?.children?.get(key), document.root);
  const isOneLine = (node: JsonNode): boolean => !text.slice(node.valueStart, node.end).includes("\n");
  const bracketsOf = (node: JsonNode): Brackets => ({
    text,
    start: node.valueStart,
    end: node.end,
    items: childrenOf(node),
    filler: FILLER,
  });

  /** A new item is written on one line where its container is, or the like item beside it. */
  const put = (path: DataPath, index: number | undefined, prefix: string, value: unknown): Splice[] => {
    const node = nodeAt(path);
    if (!node) return [];
    const list = bracketsOf(node);
    const neighbour = index === undefined ? undefined : node.children?.get(Math.max(index - 1, 0));
    const isCompact = (list.items.length > 0 && isOneLine(node)) || (neighbour?.children?.size && isOneLine(neighbour));
    const item = { ...habits, text: prefix + render(value, isCompact ? ONE_LINE : habits) };
    return insertItem(list, index ?? list.items.length, item);
  };

  return {
    ...document,
    replace(path, value) {
      const node = nodeAt(path);
      if (!node) return [insertAt(text.length, `${render(value, habits)}\n`)];
      const fresh =
        isFilled(value) && startsLine(text, node.start)
          ? hang(render(value, habits), indentAt(text, node.start))
          : render(value, ONE_LINE);
      return [{ start: node.valueStart, end: node.end, text: fresh }];
    },
    add: (path, key, value) => put(path, undefined, `${quote(key)}: `, value),
    insert: (path, index, value) => put(path, index, "", value),
    restore(path, index, source) {
      const node = nodeAt(path);
      return node?.children ? restoreItem(bracketsOf(node), index, source) : [];
    },
    remove(path) {
      const [parent, node] = [nodeAt(path.slice(0, -1)), nodeAt(path)];
      return parent && node ? removeItem(bracketsOf(parent), childrenOf(parent).indexOf(node)) : [];
    },
  };
}

/** JSON, JSONC and HuJSON. */
export const jsonFormat: Format = defineFormat({ comment: "//", parse: parseJson, open: openJson });

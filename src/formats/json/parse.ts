import { type ParseErrorCode, printParseErrorCode, visit } from "jsonc-parser";
import { SyntaxFailure } from "../../errors.js";
import { LIMITS } from "../../limits.js";
import type { DataPath } from "../data.js";
import type { ParsedDocument } from "../format.js";
import { lineFinder } from "../lines.js";
import { tooDeep } from "../plain-data.js";
import type { Span } from "../splice.js";
import { lookalikeIn } from "../text.js";

/** A value and where it is written. The span of a member starts at its key. */
export interface JsonNode extends Span {
  valueStart: number;
  data: unknown;
  children?: Map<string | number, JsonNode>;
}

export interface JsonDocument extends ParsedDocument {
  root: JsonNode | undefined;
}

function reasonOf(code: ParseErrorCode): string {
  const name = printParseErrorCode(code);
  if (name === "InvalidEscapeCharacter") return "unknown escape; write each backslash of a Windows path twice";
  return name.replace(/(?<=[a-z])(?=[A-Z])/g, " ").toLowerCase();
}

function readTree(text: string, placeOf: (offset: number) => string): JsonNode | undefined {
  const open: JsonNode[] = [];
  let root: JsonNode | undefined;
  let member: { key: string; start: number } | undefined;
  const attach = (data: unknown, offset: number, length: number): JsonNode => {
    const node: JsonNode = { start: member?.start ?? offset, valueStart: offset, end: offset + length, data };
    const siblings = open.at(-1)?.children;
    if (siblings) siblings.set(member?.key ?? siblings.size, node);
    else root = node;
    member = undefined;
    return node;
  };
  const begin = (offset: number): void => {
    if (open.length >= LIMITS.nesting) throw tooDeep(placeOf(offset));
    open.push(Object.assign(attach(null, offset, 1), { children: new Map() }));
  };
  const end = (offset: number, isList: boolean): void => {
    const node = open.pop();
    if (!node?.children) return;
    const entries = Array.from(node.children, ([key, child]): [string | number, unknown] => [key, child.data]);
    node.end = offset + 1;
    node.data = isList ? entries.map(([, data]) => data) : Object.fromEntries(entries);
  };
  visit(
    text,
    {
      onObjectBegin: begin,
      onArrayBegin: begin,
      onObjectEnd: (offset) => end(offset, false),
      onArrayEnd: (offset) => end(offset, true),
      onLiteralValue: (value: unknown, offset, length) => void attach(value, offset, length),
      onObjectProperty(key, start) {
        member = { key, start };
        const first = open.at(-1)?.children?.get(key);
        // Readers disagree on which of the two counts, so no edit of such a file could be trusted.
        if (first)
          throw new SyntaxFailure(placeOf(start), `duplicate key; the first is at ${placeOf(first.start)}`, {
            repeated: "key",
          });
      },
      onError(code, offset, _length, line) {
        const reason = lookalikeIn(text, line + 1) ?? reasonOf(code);
        throw new SyntaxFailure(placeOf(offset), `not valid JSON: ${reason}`);
      },
    },
    { allowTrailingComma: true, allowEmptyContent: true },
  );
  return root;
}

/** JSON with comments and trailing commas. The data of a file without a value is null, as in YAML. */
export function parseJson(text: string, file: string): JsonDocument {
  const lineAt = lineFinder(text);
  const root = readTree(text, (offset) => `${file}:${lineAt(offset)}`);
  const lineOf = (path: DataPath): number => {
    let node = root;
    for (const key of path) {
      const child = node?.children?.get(key);
      if (!child) break;
      node = child;
    }
    return lineAt(node?.start ?? 0);
  };
  return { root, data: root?.data ?? null, lineOf };
}

/** The text of each comment, with its marks. */
export function commentsIn(text: string): string[] {
  const comments: string[] = [];
  visit(text, { onComment: (offset, length) => void comments.push(text.slice(offset, offset + length).trim()) });
  return comments;
}

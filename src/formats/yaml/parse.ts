import { type Document, isMap, isNode, isScalar, isSeq, parseDocument } from "yaml";
import { Failure, messageOf } from "../../errors.js";
import { LIMITS } from "../../limits.js";
import type { DataPath } from "../data.js";
import type { ParsedDocument } from "../format.js";
import { lineAt } from "../text.js";

function offsetOf(document: Document, path: DataPath): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of path) {
    const pair = isMap(node) ? node.items.find((item) => isScalar(item.key) && item.key.value === key) : undefined;
    const item = isSeq(node) && typeof key === "number" ? node.items[key] : undefined;
    const start = pair ? pair.key : item;
    if (!isNode(start)) break;
    offset = start.range?.[0] ?? offset;
    node = pair ? pair.value : item;
  }
  return offset;
}

export function parseYaml(text: string, file: string): ParsedDocument {
  const document = parseDocument(text, { merge: true, prettyErrors: false });
  const [error] = document.errors;
  if (error) throw new Failure("invalid_input", `${file}:${lineAt(text, error.pos[0])}: ${error.message}`);
  try {
    const data: unknown = document.toJS({ maxAliasCount: LIMITS.yamlAliases });
    return { data, lineOf: (path) => lineAt(text, offsetOf(document, path)) };
  } catch (cause) {
    throw new Failure("invalid_input", `${file}: ${messageOf(cause)}`);
  }
}

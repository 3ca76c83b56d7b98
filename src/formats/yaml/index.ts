import { isAlias, isCollection, isNode, isScalar, isSeq, visit, type YAMLMap, type YAMLSeq } from "yaml";
import { type Brackets, HASH_FILLER, insertItem, removeItem, restoreItem } from "../brackets.js";
import type { Draft } from "../checked-edit.js";
import type { DataPath } from "../data.js";
import { defineFormat } from "../editor.js";
import type { Format } from "../format.js";
import { hang, lineStart, nextLine } from "../lines.js";
import { isFilled } from "../plain-data.js";
import { quoteLike } from "../quote.js";
import { cut, insertAt, type Splice } from "../splice.js";
import { type Block, insertEntry, removeEntry, restoreEntry } from "./block.js";
import { columnOf, entriesOf, type Entry, indentsOf, isBlock, spanOf } from "./layout.js";
import { parseYaml, readYaml, type YamlDocument } from "./parse.js";
import { afterKey, blockText, flowPair, flowText, type Indents } from "./render.js";
import type { Dialect } from "./values.js";
import { yaml11Scalar } from "./yaml-1.1.js";

interface Container extends Block {
  node: YAMLMap | YAMLSeq;
  byKey: Map<Entry["key"], Entry>;
}

const BLOCK_ITEM = /^[ \t]*-(?:\s|$)/m;

class YamlDraft implements Draft {
  readonly data: unknown;
  private readonly text: string;
  private readonly document: YamlDocument;
  private readonly indents: Indents;
  private readonly containers = new Map<unknown, Container>();

  constructor(text: string, file: string, dialect?: Dialect) {
    this.text = text;
    this.document = readYaml(text, file, true, dialect);
    this.data = this.document.data;
    this.indents = indentsOf(text, this.document.root);
  }

  lineOf(path: DataPath): number {
    return this.document.lineOf(path);
  }

  isOpaque(path: DataPath): boolean {
    const entry = this.entryAt(path);
    // The `a: 1` in `[a: 1]` is a map without brackets of its own.
    if (entry) return isAlias(entry.node) || (isCollection(entry.node) && !entry.node.srcToken);
    return path.length > 0 && (this.containerAt(path.slice(0, -1))?.byKey.has("<<") ?? false);
  }

  obstacle(path: DataPath): string | undefined {
    const used = new Set<string>();
    visit(this.document.root, { Alias: (_key, alias) => void used.add(alias.source) });
    const nodes = path.map((_key, index) => this.entryAt(path.slice(0, index + 1))?.node);
    const target = path.length > 0 ? nodes.at(-1) : this.document.root;
    if (isNode(target)) visit(target, { Node: (_key, node) => void nodes.push(node) });
    const anchor = nodes.map((node) => (isNode(node) ? node.anchor : undefined)).find((name) => name && used.has(name));
    if (anchor) return `other entries share it through the anchor &${anchor}, and would change too`;
    return used.size > 0 ? 'a key that is inherited through "<<" can be overridden, but not removed' : undefined;
  }

  replace(path: DataPath, value: unknown): Splice[] {
    if (path.length === 0) return this.replaceRoot(value);
    const entry = this.entryAt(path);
    if (!entry) return this.add(path.slice(0, -1), String(path.at(-1)), value);
    const { text, indents } = this;
    const { node, lead, end, inFlow } = entry;
    const span = isNode(node) && !node.tag && !isBlock(node) ? spanOf(node) : undefined;
    const staysFlow = inFlow || (isCollection(node) && node.flow);
    if (span && (staysFlow || !isFilled(value))) {
      const quoted = typeof value === "string" && isScalar(node) && node.type !== "PLAIN";
      const fresh = staysFlow ? flowText(value) : blockText(value, indents);
      return [{ ...span, text: quoted ? quoteLike(text.charAt(span.start), value) : fresh }];
    }
    if (inFlow) {
      const fresh = typeof entry.key === "string" ? flowPair(entry.key, value) : flowText(value);
      return [{ start: entry.start, end, text: fresh }];
    }
    const fresh =
      typeof entry.key === "number" ? ` ${hang(blockText(value, indents), "  ")}` : afterKey(value, indents);
    const [head = "", ...below] = hang(fresh, " ".repeat(columnOf(text, entry.start))).split("\n");
    const lines = below.map((line) => `${line}\n`).join("");
    const after = nextLine(text, end);
    if (!isBlock(node)) return [{ start: lead, end, text: head }, insertAt(after, lines)];
    const comment = /^(?:[ \t]+[&!|>]\S*)*([ \t]+#.*)/.exec(text.slice(lead, nextLine(text, lead)))?.[1] ?? "";
    return [{ start: lead, end: after, text: `${head}${comment}\n${lines}` }];
  }

  add(path: DataPath, key: string, value: unknown): Splice[] {
    const map = this.containerAt(path);
    if (!map) return [];
    if (this.opensToBlock(map)) return this.openBlock(map, this.linesUnder(map, { [key]: value }));
    if (map.node.flow) return insertItem(this.bracketsOf(map), map.entries.length, { text: flowPair(key, value) });
    return insertEntry(map, map.entries.length, blockText({ [key]: value }, this.indents));
  }

  insert(path: DataPath, index: number, value: unknown): Splice[] {
    const list = this.containerAt(path);
    if (!list) return [];
    if (this.opensToBlock(list)) return this.openBlock(list, this.linesUnder(list, [value]));
    if (list.node.flow) return insertItem(this.bracketsOf(list), index, { text: flowText(value) });
    const inFlowStyle = list.entries.every(({ node }) => isCollection(node) && node.flow && node.items.length > 0);
    return insertEntry(list, index, inFlowStyle ? `- ${flowText(value)}` : blockText([value], this.indents));
  }

  restore(path: DataPath, index: number, source: string): Splice[] {
    const list = this.containerAt(path);
    if (!list) return [];
    if (!list.node.flow) return restoreEntry(list, index, source);
    if (list.entries.length > 0 || !BLOCK_ITEM.test(source)) return restoreItem(this.bracketsOf(list), index, source);
    const { start, end } = this.bracketsOf(list);
    return typeof list.owner?.key === "string" ? this.openBlock(list, source) : [{ start, end, text: source }];
  }

  remove(path: DataPath): Splice[] {
    const parent = this.containerAt(path.slice(0, -1));
    if (!parent) return [];
    const index = parent.entries.findIndex(({ key }) => key === path.at(-1));
    if (parent.node.flow) return removeItem(this.bracketsOf(parent), index);
    return removeEntry(parent, index, isSeq(parent.node) ? "[]" : "{}");
  }

  private replaceRoot(value: unknown): Splice[] {
    const { text, document } = this;
    const fresh = blockText(value, this.indents);
    const span = spanOf(document.root);
    if (span) return [{ ...span, text: span.start === lineStart(text, span.start) ? fresh : `\n${fresh}` }];
    const documentEnd = text.search(/^\.\.\.\s/m);
    return [insertAt(documentEnd === -1 ? text.length : documentEnd, `${fresh}\n`)];
  }

  /** `key: []` and `key: {}` are how an empty block is written, so they become one again. */
  private opensToBlock({ node, owner }: Container): boolean {
    const span = spanOf(node);
    if (!span || !owner || owner.inFlow || typeof owner.key !== "string" || !node.flow) return false;
    return /^(?: &\S+)? (?:\[\]|\{\})$/.test(this.text.slice(owner.lead, span.end));
  }

  private linesUnder({ owner }: Container, value: unknown): string {
    const indent = " ".repeat(columnOf(this.text, owner?.start ?? 0));
    return `${hang(afterKey(value, this.indents), indent).slice(1)}\n`;
  }

  private openBlock(empty: Container, lines: string): Splice[] {
    const { start, end } = this.bracketsOf(empty);
    return [insertAt(nextLine(this.text, end), lines), cut(start - 1, end)];
  }

  private bracketsOf({ node, entries }: Container): Brackets {
    return { text: this.text, start: 0, end: 0, ...spanOf(node), items: entries, filler: HASH_FILLER };
  }

  private entryAt(path: DataPath): Entry | undefined {
    const key = path.at(-1);
    const parent = key === undefined ? undefined : this.containerAt(path.slice(0, -1));
    return typeof key === "number" ? parent?.entries[key] : parent?.byKey.get(key);
  }

  private containerAt(path: DataPath): Container | undefined {
    const owner = this.entryAt(path);
    const node = path.length === 0 ? this.document.root : owner?.node;
    if (!isCollection(node)) return undefined;
    if (!this.containers.has(node)) {
      const entries = entriesOf(node);
      const byKey = new Map(entries.map((entry) => [entry.key, entry]));
      this.containers.set(node, { text: this.text, node, entries, byKey, owner });
    }
    return this.containers.get(node);
  }
}

export const yamlFormat: Format = defineFormat({
  comment: "#",
  parse: parseYaml,
  open: (text, file) => new YamlDraft(text, file),
  opensQuickly: true,
});

/** For programs that read YAML 1.1, where `no` is false. */
export const yaml11Format: Format = defineFormat({
  comment: "#",
  parse: (text, file) => readYaml(text, file, false, { plain: yaml11Scalar }),
  open: (text, file) => new YamlDraft(text, file, { plain: yaml11Scalar }),
  opensQuickly: true,
});

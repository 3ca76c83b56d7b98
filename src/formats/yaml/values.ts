import { type Alias, isAlias, isMap, isNode, isScalar, isSeq, type YAMLMap } from "yaml";
import { Failure, SyntaxFailure } from "../../errors.js";
import { LIMITS } from "../../limits.js";
import { isRecord } from "../data.js";
import { tooDeep } from "../plain-data.js";

/** An anchor's value, and what each use of it adds to the expanded document. */
interface Anchored {
  value: unknown;
  aliases: number;
  characters: number;
  height: number;
}

export function keyOf(node: unknown): string | undefined {
  return isScalar(node) ? (node.source ?? String(node.value)) : undefined;
}

function isMergeKey(node: unknown): boolean {
  return isScalar(node) && node.type === "PLAIN" && node.source === "<<";
}

/** Where a program's reading departs from YAML 1.2. */
export interface Dialect {
  /** The value of a scalar that has neither quotes nor a tag. `usual` is its value in YAML 1.2. */
  plain?: (source: string, usual: unknown) => unknown;
  /** Of a repeated key the last value counts, and of several documents the first. */
  lenient?: boolean;
}

class Expansion {
  /** An anchor is "open" while its own value is being read. */
  private readonly anchors = new Map<string, Anchored | "open">();
  private readonly placeOf: (offset: number) => string;
  private readonly dialect: Dialect;
  private aliases = 0;
  private characters = 0;
  private deepest = 0;

  constructor(placeOf: (offset: number) => string, dialect: Dialect) {
    this.dialect = dialect;
    this.placeOf = placeOf;
  }

  read(node: unknown, depth: number): unknown {
    if (isAlias(node)) return this.follow(node, depth);
    if (!isNode(node) || !node.anchor) return this.content(node, depth);
    const { aliases, characters, deepest } = this;
    this.anchors.set(node.anchor, "open");
    this.deepest = depth;
    const value = this.content(node, depth);
    const length = node.range ? node.range[1] - node.range[0] : 0;
    this.anchors.set(node.anchor, {
      value,
      aliases: this.aliases - aliases,
      characters: this.characters - characters + length,
      height: this.deepest - depth,
    });
    this.deepest = Math.max(deepest, this.deepest);
    return value;
  }

  private place(node: unknown): string {
    return this.placeOf(isNode(node) ? (node.range?.[0] ?? 0) : 0);
  }

  private invalid(node: unknown, reason: string): Failure {
    return new SyntaxFailure(this.place(node), reason);
  }

  private duplicate(key: unknown): Failure {
    return new SyntaxFailure(this.place(key), "duplicate key: keys must be unique within a map", { repeated: "key" });
  }

  private reach(node: unknown, depth: number): void {
    if (depth > LIMITS.nesting) throw tooDeep(this.place(node));
    this.deepest = Math.max(this.deepest, depth);
  }

  private follow(alias: Alias, depth: number): unknown {
    const target = this.anchors.get(alias.source);
    if (!target)
      throw this.invalid(alias, 'this alias has no anchor above it; a value that starts with "*" needs quotes');
    if (target === "open") throw this.invalid(alias, "this alias is cyclic: it refers to the value that holds it");
    this.reach(alias, depth + target.height);
    this.aliases += target.aliases + 1;
    this.characters += target.characters;
    if (this.aliases > LIMITS.yamlAliases || this.characters > LIMITS.fileBytes) {
      const limit = `${LIMITS.yamlAliases} uses or ${LIMITS.fileBytes} characters`;
      throw new Failure("too_large", `${this.place(alias)}: the aliases expand to more than ${limit}.`);
    }
    return target.value;
  }

  private content(node: unknown, depth: number): unknown {
    this.reach(node, depth);
    if (isSeq(node)) return node.items.map((item) => this.read(item, depth + 1));
    if (isMap(node)) return this.record(node, depth);
    if (!isScalar(node)) return null;
    const { plain } = this.dialect;
    return plain && node.type === "PLAIN" && !node.tag ? plain(node.source ?? "", node.value) : node.value;
  }

  private record(map: YAMLMap, depth: number): Record<string, unknown> {
    const entries = new Map<string, unknown>();
    const own = new Set<string>();
    let merges = false;
    for (const pair of map.items) {
      const aliased = this.read(pair.key, depth + 1);
      const key = keyOf(pair.key) ?? aliased;
      if (typeof key !== "string")
        throw this.invalid(pair.key, 'a key must be text; a value that starts with "{{" needs quotes');
      const value = this.read(pair.value, depth + 1);
      // Other readers take a quoted "<<" beside a merge key for a duplicate.
      if (key === "<<" && (isMergeKey(pair.key) ? own.has(key) : merges)) throw this.duplicate(pair.key);
      if (isMergeKey(pair.key)) {
        merges = true;
        for (const source of Array.isArray(value) ? value : [value]) {
          if (!isRecord(source)) throw this.invalid(pair.key, '"<<" can merge only maps');
          for (const [name, item] of Object.entries(source)) if (!entries.has(name)) entries.set(name, item);
        }
        continue;
      }
      if (own.has(key) && !this.dialect.lenient) throw this.duplicate(pair.key);
      own.add(key);
      entries.set(key, value);
    }
    return Object.fromEntries(entries);
  }
}

/** The data of a document, with aliases and merge keys resolved within the limits. */
export function dataOf(root: unknown, placeOf: (offset: number) => string, dialect: Dialect): unknown {
  return new Expansion(placeOf, dialect).read(root, 0);
}
